# shellcheck shell=bash
# What the scripts share: Debian packages, the build, and a throwaway cluster.
# Source it from the top of the repository. PG_CONFIG picks another PostgreSQL.

say() { printf '\n==> %s\n' "$*" >&2; }

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# The server refuses to run as root.
as_server_user() {
  if [ "$(id -u)" = 0 ]; then runuser -u postgres -- "$@"; else "$@"; fi
}

update_package_lists() {
  [ -n "${lists_updated:-}" ] || as_root apt-get update -qq >&2
  lists_updated=yes
}

install_packages() {
  say "Installing $*"
  update_package_lists
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -q --no-install-recommends "$@" >&2
}

need_packages() {
  local package missing=()
  for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"
}

# The newest server that is installed, or else the one that this Debian release ships.
need_postgresql() {
  if [ -z "${PG_CONFIG:-}" ]; then
    local major
    major=$(find /usr/lib/postgresql -path '*/bin/postgres' 2>/dev/null | cut -d/ -f5 | sort -n | tail -n 1) || true
    if [ -z "$major" ]; then
      update_package_lists
      major=$(apt-cache depends postgresql | sed -n 's/.*Depends: postgresql-\([0-9]*\)$/\1/p')
    fi
    need_packages "postgresql-$major" "postgresql-server-dev-$major"
    # Code built on the headers of a later minor release may need symbols that the server lacks.
    if [ "$(dpkg-query -W -f '${Version}\n' "postgresql-$major" "postgresql-server-dev-$major" | sort -u | wc -l)" != 1 ]; then
      install_packages "postgresql-$major" "postgresql-server-dev-$major"
    fi
    PG_CONFIG=/usr/lib/postgresql/$major/bin/pg_config
  fi
  need_packages gcc libc6-dev make
  PATH=$("$PG_CONFIG" --bindir):$PATH
  export PG_CONFIG PATH
}

# Builds and installs the extension in a directory.
install_extension() {
  make -s -C "$1" -j"$(nproc)" PG_CONFIG="$PG_CONFIG" >&2
  as_root make -s -C "$1" PG_CONFIG="$PG_CONFIG" install >&2
}

install_incgraph() {
  need_postgresql
  say "Building incgraph for $("$PG_CONFIG" --version | cut -d' ' -f1,2), which takes about a minute the first time"
  install_extension .
}

# Also those in folders of their own below $scratch.
stop_cluster() {
  local data
  for data in "$scratch"/*/data "$scratch/data"; do
    [ ! -f "$data/postmaster.pid" ] || (cd / && as_server_user pg_ctl -D "$data" -s -m fast stop)
  done
}

# Sets $scratch to a directory that the server's user owns, and that goes when the script ends.
make_scratch() {
  scratch=$(mktemp -d /tmp/incgraph.XXXXXX)
  [ "$(id -u)" != 0 ] || chown postgres: "$scratch"
  export PGHOST=$scratch PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
  trap 'stop_cluster; rm -rf "$scratch"' EXIT
  trap 'exit 130' INT TERM
}

# Starts a cluster that listens on a socket in $scratch alone. The arguments go to pg_ctl start.
start_cluster() {
  (
    cd "$scratch" || exit
    as_server_user initdb -D data -U postgres -A trust -E UTF8 --locale=C.UTF-8 --no-sync >/dev/null
    printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '$scratch'" "fsync = off" \
      "max_prepared_transactions = 4" >>data/postgresql.conf
    as_server_user pg_ctl -D data -l server.log -s -w -t 300 "$@" start
  )
}
