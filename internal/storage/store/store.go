// Package store is a node's own database: a goleveldb in a data directory that
// is bound to one format version, role and network.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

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

	Invalidated Table = 'x' // block hash → nothing
	Filters     Table = 'f' // block hash, or height on a light node → the filter of its scripts
	FilterLinks Table = 'l' // the same → its link in the chain of filter hashes

	commits Table = '#' // nothing → how many commits there have been
)

// ErrNotFound reports a key without a value.
var ErrNotFound = leveldb.ErrNotFound

// A DB is safe for concurrent use.
type DB struct {
	// OnFailure, if set before use, hears of every failure of the disk.
	OnFailure func(error)

	// Anew is set if the directory has had a database, and Open found it gone.
	Anew bool

	dir   string
	files *files
	level *leveldb.DB
	tally *tally
}

// Open opens or creates the data directory, and locks it. It changes nothing in a database
// that it finds damaged.
func Open(dir, role, network string) (*DB, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("data directory: %w", cmp.Or(missingDisk(dir), err))
	}
	if err := beginKeys(dir); err != nil {
		return nil, err
	}
	db := &DB{dir: dir}
	want := format{formatVersion, role, network}
	found, err := checkFormat(dir, db.path(), want)
	if err != nil {
		return nil, err
	}
	created, err := create(db.path())
	if db.Anew = created && found > 0; err == nil {
		err = db.open(found)
	}
	if inUse(err) {
		return nil, fmt.Errorf("%s is in use by another spard", dir)
	} else if err != nil {
		return nil, db.check(err)
	}
	if err := db.adoptKeys(role); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	// The version is raised under the lock, so never beneath a node that is running.
	if 0 < found && found < formatVersion {
		if err := want.write(dir); err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return db, nil
}

func (db *DB) open(version int) (err error) {
	if db.files, err = openFiles(db.path()); err != nil {
		return err
	}
	var count uint64
	err = db.files.inspect(func(level *leveldb.DB) (err error) {
		count, err = db.checkCommits(level, version)
		return err
	})
	if err == nil {
		db.level, err = leveldb.Open(db.files, &opt.Options{
			Filter: filter.NewBloomFilter(10), OpenFilesCacheCapacity: 100, Strict: opt.StrictAll, ErrorIfMissing: true,
			// Such a batch would go round the journal, and its loss would leave no trace.
			DisableLargeBatchTransaction: true,
		})
	}
	if err != nil {
		return errors.Join(err, db.files.Close())
	}
	if db.tally, err = openTally(db.path(), count); err != nil {
		return errors.Join(err, db.level.Close(), db.files.Close())
	}
	return nil
}

func (db *DB) path() string { return filepath.Join(db.dir, "store") }

// create makes an empty database, if there is none, under another name first. A crash in
// the middle of making one leaves files that look damaged.
func create(path string) (created bool, err error) {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	if err := Unmounted(path); err != nil {
		return false, err
	}
	draft := path + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return false, err
	}
	level, err := leveldb.OpenFile(draft, nil)
	if err == nil {
		err = level.Close()
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	return true, err
}

// Close releases the directory. Its last commit puts all that was written into the tally.
func (db *DB) Close() error {
	// If that fails, this stop is no worse than a kill.
	_ = db.tally.commit(db.level, new(leveldb.Batch))
	return errors.Join(db.level.Close(), db.tally.file.Close(), db.files.Close())
}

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
func (db *DB) Commit(b *Batch) error { return db.check(db.tally.commit(db.level, &b.level)) }

// Write writes a batch so that it outlasts the process. It is for what the node
// can fetch or work out again.
func (db *DB) Write(b *Batch) error { return db.check(db.level.Write(&b.level, nil)) }

// Compact gives the space of a table's deleted values back to the disk.
func (db *DB) Compact(t Table) error {
	return db.check(db.level.CompactRange(*util.BytesPrefix(t.key(nil))))
}
