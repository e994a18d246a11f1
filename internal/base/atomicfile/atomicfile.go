// Package atomicfile writes files so that a failure leaves the old content.
package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with data.
func Write(path string, data []byte, mode fs.FileMode) error {
	// A device, pipe or link is written through, not replaced.
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, mode)
	}
	return place(path, data, mode, os.Rename)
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
	return place(path, data, mode, func(draft, path string) error {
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

// place writes a draft beside path, which move then gives its name.
func place(path string, data []byte, mode fs.FileMode, move func(draft, path string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Chmod(mode), file.Sync(), file.Close()); err == nil {
		err = move(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	// The new name outlasts a power cut once its folder is synced, where that can be done.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}
