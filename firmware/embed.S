/* The program for AF_XDP, as bytes in umbeld. */
    .section .rodata
    .globl firmware_start, firmware_end
firmware_start:
    .incbin IMAGE
firmware_end:

    .section .note.GNU-stack, "", @progbits
