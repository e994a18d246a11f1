package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/database"
	_ "github.com/btcsuite/btcd/database/ffldb" // registers the driver
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/spar-node/spar/internal/storage/store"
)

// A chainstate is btcd's chain and its folder. A rebuild replaces the chain, so all but
// BestSnapshot needs the ledger's lock.
type chainstate struct {
	*blockchain.BlockChain
	shown atomic.Pointer[blockchain.BlockChain] // the last that was complete

	path  string
	alias string      // a temporary folder with a link to the path, or ""
	db    database.DB // nil while closed
}

// BestSnapshot describes btcd's tip.
func (c *chainstate) BestSnapshot() *blockchain.BestState { return c.shown.Load().BestSnapshot() }

// IsDeploymentActive asks the present chain, also when it is kept as a method value.
func (c *chainstate) IsDeploymentActive(id uint32) (bool, error) {
	return c.BlockChain.IsDeploymentActive(id)
}

// guard runs a call into btcd, which panics if it cannot read one of its buckets.
func guard(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("btcd panicked: %v", cause)
		}
	}()
	return call()
}

func diskFull(err error) bool {
	if wrapper, ok := errors.AsType[database.Error](err); ok {
		err = wrapper.Err
	}
	return store.DiskFull(err)
}

// open creates the database if its folder holds none.
func (c *chainstate) open(network wire.BitcoinNet) error {
	if err := os.MkdirAll(c.path, 0o700); err != nil {
		return err
	}
	names, err := os.ReadDir(c.path)
	open := database.Create
	if slices.ContainsFunc(names, isBtcds) {
		open, err = database.Open, c.inspect(names)
	}
	if err != nil {
		return err
	}
	path, err := c.plainPath()
	if err == nil {
		c.db, err = open("ffldb", path, network)
	}
	return err
}

// inspect finds beforehand what would make btcd's open fail, since that leaves its files open
// and locked. It also finds the holes that btcd would not notice.
func (c *chainstate) inspect(names []fs.DirEntry) error {
	return store.Inspect(filepath.Join(c.path, "metadata"), func(level *leveldb.DB) error {
		// One of the top bucket's records says how far the coins are behind the tip. If btcd
		// cannot read it, it takes them to be level.
		const top = "\x00\x00\x00\x00"
		records := level.NewIterator(util.BytesPrefix([]byte(top)), nil)
		defer records.Release()
		var cursor []byte
		for records.Next() {
			if string(records.Key()) == top+"ffldb-writeloc" {
				cursor = append(cursor, records.Value()...)
			}
		}
		if err := records.Error(); err != nil {
			return err
		}
		return checkBlockFiles(names, cursor)
	})
}

// checkBlockFiles takes btcd's write cursor: a file's number, an offset, and their checksum.
func checkBlockFiles(names []fs.DirEntry, cursor []byte) error {
	if len(cursor) != 12 || crc32.Checksum(cursor[:8], crc32.MakeTable(crc32.Castagnoli)) != binary.LittleEndian.Uint32(cursor[8:]) {
		return errors.New("the write cursor is missing")
	}
	last, length := int(binary.LittleEndian.Uint32(cursor)), int64(binary.LittleEndian.Uint32(cursor[4:]))
	count, size := 0, int64(0)
	for _, file := range names {
		if filepath.Ext(file.Name()) != ".fdb" {
			continue
		}
		info, err := file.Info()
		if err != nil || file.Name() != fmt.Sprintf("%09d.fdb", count) {
			return errors.Join(fmt.Errorf("%s is out of place", file.Name()), err)
		}
		if count == last {
			size = info.Size()
		}
		count++
	}
	if size < length {
		return fmt.Errorf("%09d.fdb is missing or cut short", last)
	}
	return nil
}

// plainPath returns a name of the folder in which btcd can list it. btcd takes the name for
// a pattern, so one with a bracket needs a link.
func (c *chainstate) plainPath() (string, error) {
	if !isPattern(c.path) {
		return c.path, nil
	}
	temporary := os.TempDir()
	if isPattern(temporary) { // both may be in the home folder
		temporary = "/tmp"
	}
	target, err := filepath.Abs(c.path)
	if err == nil {
		c.alias, err = os.MkdirTemp(temporary, "spard-")
	}
	link := filepath.Join(c.alias, "chainstate")
	if err == nil {
		err = os.Symlink(target, link)
	}
	if err != nil {
		return "", fmt.Errorf(`btcd needs a link to a folder with one of * ? [ \ in its path, from a temporary folder without: %w`, err)
	}
	return link, nil
}

func isPattern(path string) bool { return strings.ContainsAny(filepath.ToSlash(path), `*?[\`) }

func (c *chainstate) flush() error {
	if c.db == nil {
		return nil
	}
	return guard(func() error { return c.FlushUtxoCache(blockchain.FlushRequired) })
}

func (c *chainstate) close() (err error) {
	if c.db != nil {
		err = c.db.Close()
	}
	if c.alias != "" {
		err = errors.Join(err, os.RemoveAll(c.alias))
	}
	c.db, c.alias = nil, ""
	return err
}

// remove empties the folder, which may be a link to another disk, or a mount point.
func (c *chainstate) remove() error {
	_ = c.close() // what it fails to save is not wanted
	names, err := os.ReadDir(c.path)
	for _, file := range names {
		if isBtcds(file) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(c.path, file.Name())))
		}
	}
	return err
}

func isBtcds(file fs.DirEntry) bool {
	return file.Name() == "metadata" || filepath.Ext(file.Name()) == ".fdb"
}
