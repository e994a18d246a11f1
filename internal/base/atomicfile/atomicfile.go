// Package atomicfile writes files so that a failure leaves the old content.
package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with data. A device, pipe or link is written through.
func Write(path string, data []byte, mode fs.FileMode) error { return Stream(path, mode, whole(data)) }

func whole(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// Update replaces a file that exists. If path is a link, it stays one, and its target is
// replaced in one step.
func Update(path string, data []byte, mode fs.FileMode) error {
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	return Write(target, data, mode)
}

// Create makes a file, whole or not at all. It fails with fs.ErrExist if anything has that
// name, be it a link that leads nowhere.
func Create(path string, data []byte, mode fs.FileMode) error {
	return place(path, mode, whole(data), func(draft, path string) error {
		if os.Link(draft, path) == nil {
			return os.Remove(draft)
		}
		// Either the name is taken, or the file system has no hard links.
		if _, err := os.Lstat(path); err == nil {
			return &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return os.Rename(draft, path)
	})
}
