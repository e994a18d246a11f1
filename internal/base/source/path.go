package source

import (
	"os"
	"path/filepath"
)

// ExpandHome does for a path in a file or a variable what a shell does for one in a flag. Any
// other name that starts with a tilde is just a name.
func ExpandHome(path string) string {
	if path != "~" && (len(path) < 2 || path[0] != '~' || !os.IsPathSeparator(path[1])) {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return path
	}
	return filepath.Join(home, path[1:])
}

// Beside returns what a path means in a file. The result is absolute, so it cannot be taken for
// anything but a path.
func Beside(file, path string) (string, error) {
	if path = ExpandHome(path); filepath.IsAbs(path) {
		return path, nil
	}
	return filepath.Abs(filepath.Join(filepath.Dir(file), path))
}
