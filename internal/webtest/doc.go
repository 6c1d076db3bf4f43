// Package webtest tests the project's web side with the real things: the "ai" client in Node,
// and headless Chromium.
//
// Each Go test starts a server or writes a page, and runs a script of testdata on it. Run
// install.sh first, and have chromium on the PATH or in $CHROMIUM. Without them the tests skip,
// unless $CI is set. With $WEBTEST_SHOTS, the browser tests leave screenshots in that folder.
package webtest
