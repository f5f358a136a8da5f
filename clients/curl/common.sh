# shellcheck shell=sh
# Shared by the scripts here. ASSIMD_URL names the daemon, and ASSIMD_TOKEN or ASSIMD_TOKEN_FILE
# gives its token, if it needs one.
set -eu

usage() {
  echo "Usage: $(basename "$0") $*" >&2
  exit 2
}

# api PATH [CURL OPTIONS]. The token goes through a descriptor, to stay out of the process list.
api() {
  path=$1
  shift
  token=${ASSIMD_TOKEN:-$(cat "${ASSIMD_TOKEN_FILE:-/dev/null}")}
  curl --silent --show-error --fail-with-body --header @/dev/fd/3 "$@" \
    "${ASSIMD_URL:-http://127.0.0.1:8080}$path" 3<<END
${token:+Authorization: Bearer $token}
END
}

# Like api, for a short answer: a refusal goes to standard error.
ask() {
  if answer=$(api "$@"); then
    printf '%s\n' "$answer"
  else
    printf '%s\n' "$answer" >&2
    return 1
  fi
}
