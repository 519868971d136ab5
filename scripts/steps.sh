# What .ci/run and scripts/check-release share. They source this file.

skipped=''

step() { printf '\n== %s (%d s in)\n' "$1" "$SECONDS"; }

has_micromamba() { command -v micromamba >/dev/null; }
has_nightly() { RUSTUP_AUTO_INSTALL=0 cargo +nightly --version >/dev/null 2>&1; }

# step_with TOOL NAME: starts a step that needs micromamba or nightly. If that tool is missing, it
# notes the step as skipped and returns false.
step_with() {
  if "has_$1"; then
    step "$2"
  else
    skipped+="${skipped:+; }$2 (no $1)"
    return 1
  fi
}

# require PACKAGE FILE: installs a Debian package, unless that file of it is there already.
require() {
  local sudo
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  if [ ! -e "$2" ]; then
    $sudo apt-get update -qq
    $sudo apt-get install -qq -y "$1"
  fi
}

finish() { printf '\n== passed in %d s; skipped: %s\n' "$SECONDS" "${skipped:-no step}"; }
