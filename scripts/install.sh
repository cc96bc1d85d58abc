#!/bin/sh
# Installs Debian packages, as root, and keeps them from starting services.
set -eu

# A machine that has a policy of its own keeps it.
policy=${DPKG_ROOT-}/usr/sbin/policy-rc.d
if [ ! -e "$policy" ] && [ ! -L "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\n# Left by an install that was killed. Remove it, or no service starts.\nexit 101\n' >"$policy"
    chmod +x "$policy"
fi

DEBIAN_FRONTEND=noninteractive apt-get install --yes --quiet --no-install-recommends \
    --no-remove --allow-downgrades -o DPkg::Lock::Timeout=300 "$@" </dev/null
