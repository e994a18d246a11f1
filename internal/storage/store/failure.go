package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"

	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"
)

// A failure is an error that the node has been told to stop for.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// Failed reports whether an error has come from Fail, as every failure of the store does.
func Failed(err error) bool {
	_, ok := errors.AsType[failure](err)
	return ok
}

// A damage is what Open finds wrong with the database's files.
type damage struct{ error }

func damagef(format string, args ...any) error { return damage{fmt.Errorf(format, args...)} }

// Damaged reports a stored value that does not parse, or is missing. It keeps the cause's text
// but not its type, which would blame a peer for the fault.
func (db *DB) Damaged(cause error) error {
	if Failed(cause) {
		return cause
	}
	return db.Fail(fmt.Errorf("the database is damaged (%s); move %s away and start again to sync anew, which keeps the node's keys and wallet",
		cause.Error(), db.path()))
}

// check turns a failure of the disk into advice, and stops the node.
func (db *DB) check(err error) error {
	if err == nil || errors.Is(err, ErrNotFound) {
		return err
	}
	_, harmed := errors.AsType[damage](err)
	_, corrupted := errors.AsType[*leveldberrors.ErrCorrupted](err)
	if harmed || corrupted || leveldberrors.IsCorrupted(err) {
		return db.Damaged(err)
	}
	return db.FailAt(db.path(), err)
}

// FailAt is Fail for an error of the disk that holds a folder.
func (db *DB) FailAt(path string, err error) error {
	if DiskFull(err) {
		return db.Fail(fmt.Errorf("the disk that holds %s is full; free some space and start again, and nothing is lost: %w", path, err))
	}
	return db.Fail(fmt.Errorf("%s: %w", path, err))
}

// Fail reports a failure of storage that the node cannot go on after.
func (db *DB) Fail(err error) error {
	if db.OnFailure != nil {
		db.OnFailure(err)
	}
	return failure{err}
}

// Unmounted fails for a folder that is a link to nothing.
func Unmounted(path string) error {
	target, err := os.Readlink(path)
	if _, gone := os.Stat(path); err == nil && errors.Is(gone, fs.ErrNotExist) {
		return fmt.Errorf("it is a link to %s, which is missing; mount that disk, or remove the link to have the folder made anew", target)
	}
	return nil
}

// missingDisk fails if a path, or a folder above it, is a link to nothing.
func missingDisk(path string) error {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if Unmounted(path) != nil {
			target, _ := os.Readlink(path)
			return fmt.Errorf("%s is a link to %s, which is missing; mount its disk, or restore it from a backup", path, target)
		}
	}
	return nil
}

// errorNumbers are what a system says of a locked file, and of a disk without room.
type errorNumbers struct{ inUse, full []syscall.Errno }

func numbersOf(system string) errorNumbers {
	if system != "windows" {
		return errorNumbers{[]syscall.Errno{syscall.EAGAIN}, []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT}}
	}
	// Go defines the names above on Windows too, but no call returns them.
	const (
		sharingViolation, lockViolation         = 32, 33
		handleDiskFull, diskFull, quotaExceeded = 39, 112, 1295
	)
	return errorNumbers{[]syscall.Errno{sharingViolation, lockViolation}, []syscall.Errno{handleDiskFull, diskFull, quotaExceeded}}
}

var numbers = numbersOf(runtime.GOOS)

func among(err error, set []syscall.Errno) bool {
	number, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(set, number)
}

func inUse(err error) bool { return among(err, numbers.inUse) }

// DiskFull reports whether an error is for want of room.
func DiskFull(err error) bool { return among(err, numbers.full) }
