# The driver runs in the shell that the model uses. Commands come on descriptor
# 47, reports go to 48 and output to 49. For a command all three are /dev/null,
# as 46 is: duplicating that makes bash park them above it, and not from 10 on,
# where scripts open files. The driver's stderr, with its trace, is discarded.
#
# A command may redefine any name, hence "builtin" everywhere.

exec 46</dev/null 47<&0 48>&1 49>&2 <&46 >&49 2>/dev/null
unset __tooluse_driver
__tooluse_tag=
__tooluse_unwinding= # after an interrupt, the flag that restores noclobber

# The loop is one line, so that errors count lines from the command's first. It
# is in no function, so that "declare" makes globals. The "for" catches a stray
# "break", and the "&&" keeps set -e and ERR traps from seeing eval itself fail.
__tooluse_loop='while __tooluse_next "$?" >/dev/null; do for _ in 1; do '
__tooluse_loop+='__tooluse_restore_status >/dev/null && ((1)); '
__tooluse_loop+='builtin eval -- "$__tooluse_command" <&46 >&49 2>&49 47<&46 48<&46 49<&46 46<&47 && ((1)); '
__tooluse_loop+='done; done'

# Bash has no way to abandon a command and live. But under extdebug a DEBUG trap
# that fails skips the next step, so this one leaves every function and loop
# until it is back in ours. The trap comes after a compound command's
# redirections, so noclobber keeps "done >file" from emptying the file.
__tooluse_unwind='{ case ${FUNCNAME[0]-}:$BASH_COMMAND in
  __tooluse_next:* | :__tooluse_next*) ;;
  :*) ! \builtin continue 9999 ;;
  *) \builtin return 1 ;;
esac; } 2>/dev/null'
__tooluse_interrupt='{
  __tooluse_unwinding=+C
  [[ -o noclobber ]] && __tooluse_unwinding=-C
  \builtin set -C
  \builtin shopt -s extdebug
  \builtin trap -- "$__tooluse_unwind" DEBUG
} 2>/dev/null'

# Reports the status of the last command, and waits for the next.
__tooluse_next() {
  unset -f builtin
  builtin trap - URG
  builtin set +eu
  if [[ $__tooluse_unwinding ]]; then
    builtin trap - DEBUG
    builtin shopt -u extdebug
    builtin set "$__tooluse_unwinding"
    __tooluse_unwinding=
  fi
  __tooluse_status=$1
  builtin printf '\ndone %s %s\n' "$__tooluse_tag" "$1" >&48

  builtin local REPLY TMOUT=0 LC_ALL=C
  builtin read -r -d '' -u 47 || builtin exit
  __tooluse_tag=${REPLY%% *} __tooluse_command=${REPLY#* }
  builtin export -n __tooluse_tag __tooluse_command __tooluse_status __tooluse_unwinding
  builtin ulimit -S -x "$__tooluse_tag" || ((1))
  builtin trap -- "$__tooluse_interrupt" URG
  builtin printf '\nbegun %s\n' "$__tooluse_tag" >&48
}

__tooluse_restore_status() { builtin return "$__tooluse_status"; }

readonly -f __tooluse_next __tooluse_restore_status
printf '\nready %s\n' $$ >&48
