#!/bin/sh
# Installs the MCP reference servers that the tests run into .cache/mcp-servers
# at the root of the repository.
set -eu

version=2026.8.31
dir=$(cd "$(dirname "$0")/../../.." && pwd)/.cache/mcp-servers
stamp=$dir/installed-$version

if [ -e "$stamp" ]; then
	exit 0
fi
if ! command -v npm >/dev/null 2>&1; then
	echo "npm is not installed, so the tests of real MCP servers will be skipped" >&2
	exit 0
fi

mkdir -p "$dir"
rm -f "$dir"/installed-*
npm install --prefix "$dir" --ignore-scripts --no-package-lock --no-audit --no-fund --save-exact --loglevel=error \
	"@modelcontextprotocol/server-everything@$version" \
	"@modelcontextprotocol/server-filesystem@$version"
touch "$stamp"
