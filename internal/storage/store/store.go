// Package store is a node's own database: a goleveldb in a data directory that
// is bound to one format version, role and network.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/spar-node/spar/internal/base/atomicfile"
)

// formatVersion covers every table and every other file of the data directory.
// Version 2 only adds tables and records to version 1.
const formatVersion = 2

// A Table is a key prefix. docs/protocol.md gives each table's values.
type Table byte

// The tables.
const (
	Meta     Table = 'm' // name → a single value
	Entries  Table = 'e' // block hash → index entry and verdict
	Headers  Table = 'h' // block hash → SPAR header
	Proofs   Table = 'p' // position in the log → proof
	Bodies   Table = 'b' // block hash → transactions
	Journal  Table = 'j' // order of arrival → block hash
	Outputs  Table = 'o' // txid → outputs, and the blocks that hold them
	Spends   Table = 's' // outpoint and block hash → the input that spends it
	Receipts Table = 'r' // block hash → what sampling cost
	Pool     Table = 'y' // block hash and number → verified symbols
	Doubts   Table = 'd' // block hash → nothing
)

// ErrNotFound reports a key without a value.
var ErrNotFound = leveldb.ErrNotFound

// A DB is safe for concurrent use.
type DB struct {
	// OnFailure, if set before use, hears of every failure of the disk.
	OnFailure func(error)

	dir   string
	level *leveldb.DB
}

// format is kept beside the database, so that the wrong directory is refused
// before anything in it is touched.
type format struct {
	Version int    `json:"version"`
	Role    string `json:"role"`
	Network string `json:"network"`
}

// Open opens or creates the data directory, and locks it.
func Open(dir, role, network string) (*DB, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	db := &DB{dir: dir}
	want := format{formatVersion, role, network}
	older, err := checkFormat(dir, db.path(), want)
	if err != nil {
		return nil, err
	}
	err = create(db.path())
	if err == nil {
		db.level, err = leveldb.OpenFile(db.path(), &opt.Options{Filter: filter.NewBloomFilter(10), OpenFilesCacheCapacity: 100})
	}
	if errors.Is(err, syscall.EAGAIN) {
		return nil, fmt.Errorf("%s is in use by another spard", dir)
	} else if err != nil {
		return nil, db.check(err)
	}
	// The version is raised under the lock, so never beneath a node that is running.
	if older {
		if err := want.write(dir); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return db, nil
}

func (db *DB) path() string { return filepath.Join(db.dir, "store") }

// create makes an empty database under another name first. A crash in the middle of
// making one leaves files that goleveldb takes for damage.
func create(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := path + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	level, err := leveldb.OpenFile(draft, nil)
	if err == nil {
		err = level.Close()
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	return err
}

const formatFile = "format.json"

func checkFormat(dir, database string, want format) (older bool, err error) {
	path := filepath.Join(dir, formatFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(database); err == nil {
			return false, fmt.Errorf("%s exists but %s does not, so its format is unknown", database, path)
		}
		return false, want.write(dir)
	} else if err != nil {
		return false, err
	}
	var got format
	switch err := json.Unmarshal(data, &got); {
	case err != nil:
		return false, fmt.Errorf("%s is damaged: %w", path, err)
	case got.Version < 1 || got.Version > want.Version:
		return false, fmt.Errorf("%s has format version %d, but this build reads up to version %d", dir, got.Version, want.Version)
	case got.Role != want.Role:
		return false, fmt.Errorf("%s belongs to a %s node, not a %s node", dir, got.Role, want.Role)
	case got.Network != want.Network:
		return false, fmt.Errorf("%s belongs to network %s, not %s", dir, got.Network, want.Network)
	}
	return got.Version < want.Version, nil
}

func (f format) write(dir string) error {
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, formatFile), append(data, '\n'), 0o600)
}

// Close releases the directory.
func (db *DB) Close() error { return db.level.Close() }

func (t Table) key(key []byte) []byte { return append([]byte{byte(t)}, key...) }

// Get returns a value, or ErrNotFound.
func (db *DB) Get(t Table, key []byte) ([]byte, error) {
	value, err := db.level.Get(t.key(key), nil)
	return value, db.check(err)
}

// Put writes one value durably.
func (db *DB) Put(t Table, key, value []byte) error {
	var b Batch
	b.Put(t, key, value)
	return db.Commit(&b)
}

// Each visits the keys with a prefix, in order. The slices are valid only during the call.
func (db *DB) Each(t Table, prefix []byte, visit func(key, value []byte) error) error {
	it := db.level.NewIterator(util.BytesPrefix(t.key(prefix)), nil)
	defer it.Release()
	for it.Next() {
		if err := visit(it.Key()[1:], it.Value()); err != nil {
			return err
		}
	}
	return db.check(it.Error())
}

// A Batch is a set of changes that happen together or not at all.
type Batch struct{ level leveldb.Batch }

// Put sets a value.
func (b *Batch) Put(t Table, key, value []byte) { b.level.Put(t.key(key), value) }

// Delete removes a value.
func (b *Batch) Delete(t Table, key []byte) { b.level.Delete(t.key(key)) }

// Commit writes a batch so that it, and all written before, outlasts a power cut.
func (db *DB) Commit(b *Batch) error {
	return db.check(db.level.Write(&b.level, &opt.WriteOptions{Sync: true}))
}

// Write writes a batch so that it outlasts the process. It is for what the node
// can fetch or work out again.
func (db *DB) Write(b *Batch) error { return db.check(db.level.Write(&b.level, nil)) }

// Compact gives the space of a table's deleted values back to the disk.
func (db *DB) Compact(t Table) error {
	return db.check(db.level.CompactRange(*util.BytesPrefix(t.key(nil))))
}
