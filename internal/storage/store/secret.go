package store

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/source"
)

// Keys live in files beside the database. All else in it can be fetched again, so a
// damaged database can be thrown away.
//
// A key file that is missing may be on a disk that is not mounted yet, so each leaves a mark
// that the directory has had it. A mark is an empty file, which has nothing to be damaged.

const (
	marksFolder = "seen"
	markSuffix  = ".seen"
)

// Wallets is the table of the wallets' indexes: wallet and txid → a transaction.
const Wallets Table = 'w'

// ErrNoKey reports a key file that the directory has never had.
var ErrNoKey = errors.New("no such key file")

// beginKeys tells a new directory from one that was written before there were marks. It
// must come before anything else is written.
func beginKeys(dir string) error {
	for _, name := range []string{formatFile, "store"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return nil
		}
	}
	return os.MkdirAll(filepath.Join(dir, marksFolder), 0o700)
}

// adoptKeys marks, in a directory without marks, the keys that every node of its role has had.
// A light node behind a proxy stores no identity.
func (db *DB) adoptKeys(role string) error {
	if _, err := os.Lstat(db.KeyFile(marksFolder)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := db.KeyFile(marksFolder + ".new")
	err := os.MkdirAll(draft, 0o700)
	for _, name := range map[string][]string{"full": {"identity.key", "wallet.json"}, "light": {"sampling.key"}}[role] {
		err = errors.Join(err, os.WriteFile(filepath.Join(draft, name+markSuffix), nil, 0o600))
	}
	if err != nil {
		return err
	}
	return os.Rename(draft, db.KeyFile(marksFolder))
}

// KeyFile returns the path of a file that only the node's owner may read.
func (db *DB) KeyFile(name string) string { return filepath.Join(db.dir, name) }

func (db *DB) markPath(name string) string {
	return filepath.Join(db.dir, marksFolder, name+markSuffix)
}

func (db *DB) mark(name string) error {
	path := db.markPath(name)
	if _, err := os.Lstat(path); err == nil {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, nil, 0o600)
}

// ReadKey returns the content of a key file. It fails with ErrNoKey only if a new one may be
// made in its place.
func (db *DB) ReadKey(name string) ([]byte, error) {
	path := db.KeyFile(name)
	data, err := os.ReadFile(path)
	if err == nil {
		return data, db.mark(name)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; make it readable, or restore it from a backup", err)
	}
	if err := missingDisk(path); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(db.markPath(name)); !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, though this directory has had it; restore it from a backup, or remove %s to give its keys up", path, db.markPath(name))
	}
	return nil, ErrNoKey
}

// CreateKey makes a key file. It never replaces one.
func (db *DB) CreateKey(name string, data []byte) error {
	path := db.KeyFile(name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := atomicfile.Create(path, data, 0o600); err != nil {
		return err
	}
	return db.mark(name)
}

// KeyNames lists the files that a folder of keys has, or has had.
func (db *DB) KeyNames(folder string) (names []string, err error) {
	for dir, suffix := range map[string]string{db.KeyFile(folder): "", filepath.Join(db.dir, marksFolder, folder): markSuffix} {
		entries, err := os.ReadDir(dir)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for _, entry := range entries {
			names = append(names, strings.TrimSuffix(entry.Name(), suffix))
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// DamagedKey names a key file that does not parse, and the way back.
func (db *DB) DamagedKey(name, cause string) error {
	return fmt.Errorf("%s is damaged (%s); restore it from a backup, or move it away and remove %s to give its keys up", db.KeyFile(name), cause, db.markPath(name))
}

// Secret returns the 32 random bytes in a key file, and makes them on first use. The file has
// them in hexadecimal, and then their CRC-32, which the first format lacks.
func (db *DB) Secret(name string) (secret [32]byte, err error) {
	data, err := db.ReadKey(name)
	if errors.Is(err, ErrNoKey) {
		_, _ = rand.Read(secret[:]) // documented never to fail
		return secret, db.CreateKey(name, fmt.Appendf(nil, "%x %s\n", secret, secretSum(secret[:])))
	} else if err != nil {
		return secret, err
	}
	text, _ := source.DecodeText(data) // what is no text has no digits
	digits, sum, summed := strings.Cut(strings.TrimSpace(text), " ")
	decoded, err := hex.DecodeString(digits)
	if err != nil || len(decoded) != len(secret) {
		return secret, db.DamagedKey(name, "it is not 64 hexadecimal digits")
	} else if summed && sum != secretSum(decoded) {
		return secret, db.DamagedKey(name, "its checksum is wrong")
	}
	return [32]byte(decoded), nil
}

func secretSum(secret []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(secret)) }
