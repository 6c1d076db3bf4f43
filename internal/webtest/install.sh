#!/bin/sh
# Installs the npm packages that the web tests use into .cache/webtest at the
# root of the repository.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
dir=$here/../../.cache/webtest

if cmp -s "$here/package-lock.json" "$dir/installed"; then
	exit 0
fi
if ! command -v npm >/dev/null 2>&1; then
	echo "npm is not installed, so the web tests will be skipped" >&2
	exit 0
fi

mkdir -p "$dir"
cp "$here/package.json" "$here/package-lock.json" "$dir"
(cd "$dir" && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error)
echo 'export default (name) => import(name);' >"$dir/load.mjs"
cp "$here/package-lock.json" "$dir/installed"
