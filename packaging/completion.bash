# shellcheck shell=bash
# Completion for umbelctl. The words come from the program, so they are never out of date.

_umbelctl() {
    local program=$1 start=$2 previous=$3 command='' words='' at
    for ((at = 1; at < COMP_CWORD; at++)); do
        [[ -n $command || ${COMP_WORDS[at]} == -* || ${COMP_WORDS[at - 1]} =~ ^(-s|--socket)$ ]] ||
            command=${COMP_WORDS[at]}
    done
    if [[ $start == -* ]]; then
        words=$("$program" --help | grep -o -e ' --[a-z]\+')
    elif [[ $previous =~ ^(get|set|keys)$ ]]; then
        words=$("$program" keys | grep '^[a-z]')
    elif [[ (-z $command || $previous == help) && ! $previous =~ ^(-s|--socket)$ ]]; then
        words=$("$program" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\).*/\1/p')
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$start")
}

complete -o default -F _umbelctl umbelctl
