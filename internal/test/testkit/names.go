package testkit

import "runtime"

// OddName is a folder's name with every character that a shell, a pattern, a format or a URL
// would take for its own. Windows allows only some of them.
var OddName = func() string {
	if runtime.GOOS == "windows" {
		return "-Zoë's [a] {b,c} (d) $e `f` #%s%20&;=~!"
	}
	return "-Zoë's [a] {b,c} (d) *?\\ \"$e\" `f` #%s%20&;:|<>=~!\t\n."
}()
