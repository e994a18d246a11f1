package devnet

import "syscall"

// childAttributes keeps Ctrl-C from reaching a daemon before the devnet stops it,
// and ends the daemon if the devnet is killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
}
