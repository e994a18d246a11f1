package store

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spar-node/spar/internal/base/atomicfile"
)

// Keys live in files beside the database. All else in it can be fetched again, so a
// damaged database can be thrown away.

// KeyFile returns the path of a file that only the node's owner may read.
func (db *DB) KeyFile(name string) string { return filepath.Join(db.dir, name) }

// Secret returns the 32 random bytes in a key file, and makes them on first use.
func (db *DB) Secret(name string) (secret [32]byte, err error) {
	path := db.KeyFile(name)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		_, _ = rand.Read(secret[:]) // documented never to fail
		return secret, atomicfile.Write(path, fmt.Appendf(nil, "%x\n", secret), 0o600)
	} else if err != nil {
		return secret, err
	}
	decoded, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(decoded) != len(secret) {
		return secret, fmt.Errorf("%s is not 64 hexadecimal digits; restore it from a backup, or remove it to get a new key", path)
	}
	return [32]byte(decoded), nil
}
