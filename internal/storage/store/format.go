package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/source"
)

const (
	// formatVersion covers every table and every other file of the data directory.
	// Version 2 only adds tables, records and files to version 1.
	formatVersion = 2

	formatFile = "format.json"
)

// format is kept beside the database, so that the wrong directory is refused
// before anything in it is touched.
type format struct {
	Version int    `json:"version"`
	Role    string `json:"role"`
	Network string `json:"network"`
}

// checkFormat returns the directory's version, or 0 for a new one.
func checkFormat(dir, database string, want format) (version int, err error) {
	path := filepath.Join(dir, formatFile)
	data, err := os.ReadFile(path)
	missing := errors.Is(err, fs.ErrNotExist)
	if _, err := os.Lstat(database); missing && err != nil {
		return 0, want.write(dir)
	}
	if err != nil && !missing {
		return 0, err
	}
	var got format
	var fault string
	text, _ := source.DecodeText(data) // what is no text is no JSON
	switch err := json.Unmarshal([]byte(text), &got); {
	case missing:
		fault = fmt.Sprintf("%s exists but %s does not, so its format is unknown", database, path)
	case got.Version > want.Version:
		fault = fmt.Sprintf("%s has format version %d, but this build reads up to version %d", dir, got.Version, want.Version)
	case err != nil || got.Version < 1 || got.Role == "" || got.Network == "":
		fault = path + " is damaged"
	case got.Role != want.Role:
		fault = fmt.Sprintf("%s belongs to a %s node, not a %s node", dir, got.Role, want.Role)
	case got.Network != want.Network:
		fault = fmt.Sprintf("%s belongs to network %s, not %s", dir, got.Network, want.Network)
	default:
		return got.Version, nil
	}
	return 0, fmt.Errorf("%s; use another --datadir or, if this one is right and %s has been harmed, make that file hold %s", fault, formatFile, want.bytes())
}

func (f format) bytes() []byte {
	data, _ := json.Marshal(f) // a number and strings
	return data
}

func (f format) write(dir string) error {
	return atomicfile.Write(filepath.Join(dir, formatFile), append(f.bytes(), '\n'), 0o600)
}
