# What .ci/run and scripts/check-release share. They source this file.

# This file gathers the output of the tests, and a line for each step that was skipped.
report=target/$(basename "$0").report
mkdir -p target
: >"$report"

step() { printf '\n== %s (%d s in)\n' "$1" "$SECONDS"; }

has_micromamba() { command -v micromamba >/dev/null; }
has_nightly() { RUSTUP_AUTO_INSTALL=0 cargo +nightly --version >/dev/null 2>&1; }

# step_with TOOL NAME: starts a step that needs micromamba or nightly. If that tool is missing, it
# notes the step as skipped and returns false.
step_with() {
  if "has_$1"; then
    step "$2"
  else
    echo "SKIPPED $2: there is no $1" | tee -a "$report"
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

# reported COMMAND...: runs tests, and keeps their output for `finish`.
reported() { "$@" 2>&1 | tee -a "$report"; }

# Prints the last line: each reason for which something was skipped, and what that was. The lines
# that it reads come from `step_with` and from `dysect_testkit::skip`.
finish() {
  local skipped
  skipped=$(sed -n 's/.*SKIPPED //p' "$report" | sort -u | awk -F ': ' '
    { reason = substr($0, length($1) + 3); names[reason] = names[reason] ", " $1 }
    END { for (reason in names) printf "; %s (%s)", reason, substr(names[reason], 3) }')
  skipped=${skipped#; }
  printf '\n== passed in %d s; skipped: %s\n' "$SECONDS" "${skipped:-nothing}"
}
