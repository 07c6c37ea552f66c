# shellcheck shell=bash
# What the start scripts share. README.md lists the variables that they read.
set -euo pipefail

profile=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$profile/../.." && pwd)
PATH=$PATH:/usr/sbin
: "${NET:=127.0.0}" "${SIP_PORT:=5060}" "${ADMIN_PORT:=8080}" "${HSS_PORT:=3868}" "${DATABASE_PORT:=5432}"

fail() {
  echo "start: $*" >&2
  exit 1
}

[[ $NET =~ ^127(\.[0-9]{1,3}){2}$ ]] || fail "NET is the first three numbers of a loopback address"
for port in SIP_PORT ADMIN_PORT HSS_PORT DATABASE_PORT; do
  [[ ${!port} =~ ^[1-9][0-9]{0,4}$ ]] || fail "$port is a port number"
done

for found in "$(command -v muster || true)" "$root"/target/{release,debug}/muster; do
  [[ -n ${MUSTER-} || ! -x $found ]] || MUSTER=$found
done
if [[ -z ${MUSTER-} ]]; then
  command -v cargo >/dev/null || fail "there is no muster; name it in MUSTER, or install Rust"
  (cd "$root" && cargo build --release --locked --package muster --target-dir target)
  MUSTER=$root/target/release/muster
fi

work=$(mktemp -d)
names=() ids=()

# The last to start ends first, so a server still has its core when it releases its groups.
stop() {
  trap '' INT TERM HUP
  for ((index = ${#ids[@]} - 1; index >= 0; index--)); do
    # At SIGTERM, PostgreSQL would wait for every client. And a paused node would never end.
    signal=TERM
    [ "${names[index]}" != database ] || signal=INT
    kill -s "$signal" "${ids[index]}" 2>/dev/null || true
    kill -s CONT "${ids[index]}" 2>/dev/null || true
    wait "${ids[index]}" 2>/dev/null || true
  done
  rm -rf "$work"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

# Installs or names Debian packages: need COMMAND[=PACKAGE]...
need() {
  "$root/scripts/install-packages" "$@"
}

# Copies a file of the profile to the scratch folder, with the chosen addresses and ports.
render() {
  sed -E "s/127\.0\.0\.([123][0-9])\b/$NET.\1/g" "$profile/$1" |
    sed -E "s/:5060\b/:$SIP_PORT/g; t; s/:8080\b/:$ADMIN_PORT/g; t; s/:5432\b/:$DATABASE_PORT/g" >"$work/$1"
}

# Runs a command beside this script, with its name before each line: launch NAME COMMAND...
# It gets a session of its own, so that Ctrl-C reaches it through `stop` and in that order.
launch() {
  local name=$1 log
  shift
  : >"$work/$name.log"
  # The reader is this script's child: Kamailio would wait for one of its own when it ends.
  exec {log}> >(
    trap '' INT TERM HUP
    tee -a "$work/$name.log" | sed -u "s/^/$name | /" >&2
  )
  setsid "$@" </dev/null 1>&"$log" 2>&1 {log}>&- &
  names+=("$name") ids+=($!)
  exec {log}>&-
}

check_alive() {
  for index in "${!ids[@]}"; do
    kill -0 "${ids[index]}" 2>/dev/null || fail "${names[index]} has ended"
  done
}

# Waits for a line of a process: await NAME TEXT
await() {
  local deadline=$((SECONDS + 60))
  until grep -qF "$2" "$work/$1.log"; do
    check_alive
    ((SECONDS < deadline)) || fail "$1 did not get to '$2'"
    sleep 0.1
  done
}

# Starts a server from a file of the profile: serve NAME FILE
serve() {
  render "$2"
  launch "$1" "$MUSTER" serve --config "$work/$2"
  await "$1" serving
}

# Starts the profile's kamailio.cfg as the core of system a or b: core SYSTEM [KAMAILIO-OPTION]...
core() {
  local own=1 other=2 peer=b system=$1
  shift
  [[ $system == a ]] || own=2 other=1 peer=a
  mkdir -p "$work/$system"
  launch "core-$system" kamailio -f "$profile/kamailio.cfg" -DD -E -Y "$work/$system" -w "$work/$system" \
    -l "udp:$NET.2$own:$SIP_PORT" -l "tcp:$NET.2$own:$SIP_PORT" \
    --substdef="!OWN_DOMAIN!$system.example!g" --substdef="!PEER_DOMAIN!$peer.example!g" \
    --substdef="!OWN_SERVER!$NET.1$own!g" --substdef="!PEER_SERVER!$NET.1$other!g" \
    --substdef="!OWN_CORE!$NET.2$own!g" --substdef="!PEER_CORE!$NET.2$other!g" \
    --substdef="!SIP_PORT!$SIP_PORT!g" "$@"
}

# Says where clients go, and stays until a signal comes or a process ends.
ready() {
  echo "ready: $*"
  wait -n "${ids[@]}" || true
  check_alive
}
