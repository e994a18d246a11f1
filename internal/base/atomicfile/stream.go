package atomicfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Stream is Write for content that comes in parts. If write fails, the old content stays.
func Stream(path string, mode fs.FileMode, write func(io.Writer) error) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	return place(path, mode, write, os.Rename)
}

// place writes a draft beside path, which move then gives its name.
func place(path string, mode fs.FileMode, write func(io.Writer) error, move func(draft, path string) error) error {
	folder, _ := filepath.Split(path) // Dir would drop a link that ".." follows
	folder = cmp.Or(folder, ".")
	file, err := os.CreateTemp(folder, ".draft-*") // the name itself may be as long as names can be
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	if err = write(file); err == nil {
		err = errors.Join(file.Chmod(mode), file.Sync())
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = move(file.Name(), path)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("write %s: %w", path, err), os.Remove(file.Name()))
	}
	// The new name outlasts a power cut once its folder is synced, where that can be done.
	if dir, err := os.Open(folder); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}
