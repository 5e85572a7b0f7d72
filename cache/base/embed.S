/* The file at PATH, as the bytes from START to END. */
    .section .rodata
    .globl START, END
START:
    .incbin PATH
END:

    .section .note.GNU-stack, "", @progbits
