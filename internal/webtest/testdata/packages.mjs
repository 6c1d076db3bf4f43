// load imports a package that install.sh has installed.
import { join } from "node:path";
import { pathToFileURL } from "node:url";

export const { default: load } = await import(pathToFileURL(join(process.env.WEBTEST_PACKAGES, "load.mjs")));
