package store

import (
	"errors"
	"fmt"
	"syscall"

	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"
)

// Damaged reports a stored value that does not parse. It keeps the cause's text but not
// its type, which would blame a peer for the fault.
func (db *DB) Damaged(cause error) error {
	return db.Fail(fmt.Errorf("the database is damaged (%s); move %s away and start again to sync anew, which keeps the node's keys and wallet",
		cause.Error(), db.path()))
}

// check turns a failure of the disk into advice, and stops the node.
func (db *DB) check(err error) error {
	switch {
	case err == nil || errors.Is(err, ErrNotFound):
		return err
	case errors.Is(err, syscall.ENOSPC):
		return db.Fail(fmt.Errorf("the disk that holds %s is full; free some space and start again, and nothing is lost: %w", db.dir, err))
	case leveldberrors.IsCorrupted(err):
		return db.Damaged(err)
	}
	return db.Fail(fmt.Errorf("%s: %w", db.path(), err))
}

// Fail reports a failure of storage that the node cannot go on after.
func (db *DB) Fail(err error) error {
	if db.OnFailure != nil {
		db.OnFailure(err)
	}
	return err
}
