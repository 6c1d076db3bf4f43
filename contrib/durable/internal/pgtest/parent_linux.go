package pgtest

import "syscall"

// dieWithParent leaves no server behind when a test panics or times out.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGQUIT }
