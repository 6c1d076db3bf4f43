# The supervisor runs beside the shell, inside any wrapper, where it can see and
# signal the shell's processes. Requests come on stdin, each ended by a NUL.
# Reports are lines on stdout. Stderr carries the commands' output.
#
# A process is known by its tag: the soft limit on file locks, which Linux no
# longer enforces. Unlike a parent, a group or an environment, it outlasts a
# double fork, setsid and env -i. A tag is the shell's id and a command's number.
# The supervisor's own is the id without its last digit, by which the host can tell
# that it sees these processes too. It then ends them itself, and says "reaped".

can_tag() (
  ulimit -S -x "${id}0000000" && [[ $(</proc/self/limits) == *" ${id}0000000 "* ]]
)

# Both listings print "pid parent is_ours" for each live process.
list_by_tag() {
  local dir stat limits
  for dir in /proc/[0-9]*; do
    stat= limits=
    read -r -d '' stat <"$dir/stat"
    read -r -d '' limits <"$dir/limits"
    stat=${stat##*) }
    [[ $stat == [!Z]\ * ]] || continue
    stat=${stat:2}
    [[ $limits == *"Max file locks            $1"* ]]
    echo "${dir#/proc/} ${stat%% *} $((!$?))"
  done
}

list_by_group() {
  local pid parent group state
  ps -A -o pid= -o ppid= -o pgid= -o stat= | while read -r pid parent group state; do
    [[ $state == Z* ]] || echo "$pid $parent $((shell && (group == shell || parent == shell)))"
  done
}

# Sets targets to the live processes that are ours, were targets before, or
# descend from either, but for the one to spare.
find_targets() {
  local tag=$1 spare=$2 pid parent ours count=-1 parents=() found=()
  while read -r pid parent ours; do
    ((pid == spare)) && continue
    parents[pid]=$parent
    ((ours || targets[pid])) && found[pid]=$pid
  done < <($list "$tag")
  while ((count != ${#found[@]})); do
    count=${#found[@]}
    for pid in "${!parents[@]}"; do
      ((found[parents[pid]])) && found[pid]=$pid
    done
  done
  targets=()
  for pid in "${found[@]}"; do targets[pid]=$pid; done
}

# Waits up to 0.2 s for the targets to end.
linger() {
  for _ in 1 2 3 4 5 6 7 8 9 10; do
    kill -0 "${targets[@]}" || return
    sleep 0.02
  done
}

# Succeeds unless it is clear that the shell is not reading a $(...). If it is,
# ending that would run the outer command on half its words: rm -r "$(slow)"/*.
may_be_substituting() {
  local fd
  [[ -e /proc/$shell/fd/46 ]] || return 0
  for fd in "/proc/$shell/fd/"{3..45}; do
    [[ -p $fd && ! $fd -ef /dev/fd/4 ]] && return 0
  done
  return 1
}

# Ends the processes whose tag starts with $1, and spares the shell if that is $2
# and safe. It looks again after each signal, since they may have forked.
sweep() {
  local signal targets=()
  for signal in TERM KILL KILL KILL KILL KILL KILL KILL; do
    find_targets "$1" "$2"
    ((${#targets[@]})) || return
    (($2)) && may_be_substituting && kill -KILL "$shell"
    kill -"$signal" "${targets[@]}"
    if [[ $signal == TERM ]]; then linger; else sleep 0.01; fi
  done
}

# Serves requests, with the shell's input as stdout. Their end, which the host's
# death also brings, is the order to leave nothing behind.
serve() {
  trap '' HUP INT QUIT PIPE TERM
  unset IFS TMOUT
  local LC_ALL=C shell=0 list=list_by_group verb reaped=
  can_tag && list=list_by_tag && ulimit -S -x "${id%?}"
  while read -r verb && read -r -d ''; do
    case $verb in
    watch) shell=$REPLY ;;
    run) printf '%s\0' "$REPLY" ;;
    fence) printf %s "$REPLY" >&4 ;;
    kill) kill -KILL "$shell" ;;
    reaped) reaped=yes ;;
    stop)
      kill -URG "$shell"
      sweep "$REPLY" "$shell"
      printf '\nstopped %s\n' "$REPLY" >&3
      ;;
    esac
  done
  exec >/dev/null
  [[ $reaped ]] || sweep "$id" 0
  ((shell)) && kill -KILL -- "-$shell"
  printf '\nswept\n' >&3
}

# Job control gives the shell a process group of its own.
run_shell() {
  trap : HUP INT QUIT TERM
  set -m
  __tooluse_driver=$driver "$BASH" --noprofile --norc \
    -c 'eval "$__tooluse_driver"; eval "$__tooluse_loop"' bash 2>&4 3>&- 4>&-
  printf '\nexit %s\n' $?
}

# The next two run here, and not on the host, as a wrapper may have variables and
# locales of its own.

# Exports each NAME=value whose name is not set.
set_defaults() {
  local +x entry name
  for entry; do
    name=${entry%%=*}
    [[ ${!name+set} ]] || export "$entry"
  done
}

# Changes to a locale of UTF-8, unless the present one is that and is installed.
use_utf8() {
  local +x name letter=$'\303\266'
  for name in C.UTF-8 en_US.UTF-8 UTF-8; do
    ((${#letter} == 1)) && return
    unset LC_ALL LC_CTYPE
    export LANG=$name
  done
  ((${#letter} == 1)) || unset LANG
} 2>/dev/null

supervise() {
  local +x id=$1 driver=$2
  trap : HUP INT QUIT TERM
  exec 3>&1 4>&2 2>/dev/null
  serve | run_shell
  exit 0
}
