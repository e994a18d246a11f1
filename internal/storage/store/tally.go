package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

const (
	tallyFile    = "COMMITS"
	tallyVersion = 1
)

// A tally counts commits, both in the database and in a file beside it. A journal that has
// lost its end looks like one that a power cut has torn, but a cut takes no commit. The file
// is written second, so it is ahead only of a damaged database.
type tally struct {
	turn  chan struct{} // held for a commit
	count uint64
	file  *os.File
}

func tallyBytes(count uint64) []byte {
	b := binary.BigEndian.AppendUint64([]byte{tallyVersion}, count)
	return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// parseTally returns 0 for what is no tally. The file is never synced, so it can hold anything.
func parseTally(data []byte) uint64 {
	if len(data) == len(tallyBytes(0)) {
		if count := binary.BigEndian.Uint64(data[1:]); bytes.Equal(data, tallyBytes(count)) {
			return count
		}
	}
	return 0
}

func openTally(path string, count uint64) (*tally, error) {
	file, err := os.OpenFile(filepath.Join(path, tallyFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	if _, err := file.Write(tallyBytes(count)); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &tally{make(chan struct{}, 1), count, file}, nil
}

func (t *tally) commit(level *leveldb.DB, batch *leveldb.Batch) error {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	record := tallyBytes(t.count + 1)
	batch.Put(commits.key(nil), record)
	if err := level.Write(batch, &opt.WriteOptions{Sync: true}); err != nil {
		return err
	}
	t.count++
	_, err := t.file.WriteAt(record, 0)
	return err
}

// checkCommits returns how many commits a database holds, and fails if it has had more.
func (db *DB) checkCommits(level *leveldb.DB, version int) (uint64, error) {
	record, err := level.Get(commits.key(nil), nil)
	if err != nil && !errors.Is(err, leveldb.ErrNotFound) {
		return 0, err
	}
	path := filepath.Join(db.path(), tallyFile)
	noted, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}
	held, made := parseTally(record), parseTally(noted)
	if held < made {
		return 0, damagef("%s has lost the last %d of %d commits; to go on without them, remove %s", db.files.last, made-held, made, path)
	}
	// Format 1 has no tally to tell whether the records after a bad one matter.
	if version == 1 && db.files.holed {
		return 0, damagef("%s has a bad record before good ones", db.files.last)
	}
	return held, nil
}
