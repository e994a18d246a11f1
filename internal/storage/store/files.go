package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

// files is the folder of a goleveldb.
//
// Left to itself, goleveldb either skips bad records, which leaves holes, or refuses the torn
// end that any kill can leave. So it is set to refuse, and shown each log only up to its first
// bad record: a state that the database has really been in.
type files struct {
	storage.Storage
	path string
	cut  map[storage.FileDesc][]byte

	manifest storage.FileDesc
	last     storage.FileDesc // the journal in which the good records end
	holed    bool             // good records follow the bad one
}

func openFiles(path string) (*files, error) {
	folder, err := storage.OpenFile(path, false)
	return &files{Storage: folder, path: path, cut: map[storage.FileDesc][]byte{}}, err
}

type cutLog struct{ *bytes.Reader }

func (cutLog) Close() error { return nil }

func (f *files) Open(fd storage.FileDesc) (storage.Reader, error) {
	if data, ok := f.cut[fd]; ok {
		return cutLog{bytes.NewReader(data)}, nil
	}
	file, err := f.Storage.Open(fd)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damagef("%s is missing, though %s names it", fd, f.manifest)
	}
	return file, err
}

// A syncedJournal is on disk before the next is begun, so that a commit covers all before it.
type syncedJournal struct{ storage.Writer }

func (j syncedJournal) Close() error { return errors.Join(j.Sync(), j.Writer.Close()) }

func (f *files) Create(fd storage.FileDesc) (storage.Writer, error) {
	file, err := f.Storage.Create(fd)
	if err == nil && fd.Type == storage.TypeJournal {
		file = syncedJournal{file}
	}
	return file, err
}

// Inspect checks the files of a goleveldb that another library will open with less care, and
// lends it to look for reading.
func Inspect(path string, look func(*leveldb.DB) error) error {
	f, err := openFiles(path)
	if err != nil {
		return err
	}
	if err = f.inspect(look); err == nil && f.holed {
		err = damagef("%s has a bad record before good ones", f.last)
	}
	return errors.Join(err, f.Close())
}

// inspect opens the database for reading alone. Opened for writing, it would delete every
// table that a damaged manifest fails to name.
func (f *files) inspect(look func(*leveldb.DB) error) error {
	if err := f.cutLogs(); err != nil {
		return err
	}
	level, err := leveldb.Open(f, &opt.Options{ReadOnly: true, Strict: opt.StrictAll})
	if err != nil {
		return err
	}
	if err = f.checkTables(level); err == nil {
		err = look(level)
	}
	return errors.Join(err, level.Close())
}

func (f *files) cutLogs() (err error) {
	f.manifest, err = f.GetMeta()
	if _, corrupted := errors.AsType[*storage.ErrCorrupted](err); corrupted || errors.Is(err, fs.ErrNotExist) {
		current, _ := os.ReadFile(filepath.Join(f.path, "CURRENT")) // it may be what is missing
		return damagef("CURRENT is missing or damaged, or the manifest that it names, %.40q, is missing", bytes.TrimSpace(current))
	} else if err != nil {
		return err
	}
	manifest, err := readLog(f.Storage, f.manifest)
	switch {
	case err != nil:
		return err
	case manifest.holed || len(manifest.records) == 0:
		return damagef("%s has a bad record", f.manifest)
	case manifest.torn:
		f.cut[f.manifest] = manifest.bytes()
	}
	journals, err := f.List(storage.TypeJournal)
	if err != nil {
		return err
	}
	slices.SortFunc(journals, func(a, b storage.FileDesc) int { return cmp.Compare(a.Num, b.Num) })
	first := storage.FileDesc{Type: storage.TypeJournal, Num: manifest.firstJournal()}
	start := slices.Index(journals, first)
	if start < 0 {
		return damagef("%s is missing, or %s has lost its end", first, f.manifest)
	}
	return f.cutJournals(journals[start:])
}

func (f *files) cutJournals(journals []storage.FileDesc) error {
	torn := false
	for _, fd := range journals {
		l, err := readLog(f.Storage, fd)
		switch {
		case err != nil:
			return err
		case torn:
			f.cut[fd], f.holed = nil, f.holed || len(l.records) > 0
		case l.torn:
			f.cut[fd], f.holed, f.last, torn = l.bytes(), l.holed, fd, true
		default:
			f.last = fd
		}
	}
	return nil
}

// listedTable matches a table's number and size in goleveldb's list of them.
var listedTable = regexp.MustCompile(`(?m)^(\d+):(\d+)\[`)

func (f *files) checkTables(level *leveldb.DB) error {
	list, err := level.GetProperty("leveldb.sstables")
	if err != nil {
		return err
	}
	for _, match := range listedTable.FindAllStringSubmatch(list, -1) {
		number, _ := strconv.ParseInt(match[1], 10, 64) // they are digits
		size, _ := strconv.ParseInt(match[2], 10, 64)
		if err := f.checkFooter(storage.FileDesc{Type: storage.TypeTable, Num: number}, size); err != nil {
			return err
		}
	}
	return nil
}

// checkFooter covers the one part of a table that has no checksum, and whose lengths goleveldb
// would allocate unseen. It gives the places of two blocks, which end where it begins.
func (f *files) checkFooter(fd storage.FileDesc, size int64) error {
	const footerSize, trailerSize = 48, 5
	file, err := f.Open(fd)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	footer := make([]byte, footerSize)
	if _, err := file.ReadAt(footer, size-footerSize); errors.Is(err, io.EOF) {
		return damagef("%s is cut short", fd)
	} else if err != nil {
		return err
	}
	fields := bytes.NewReader(footer)
	field := func() uint64 {
		value, _ := binary.ReadUvarint(fields) // a bad one does not add up
		return value
	}
	firstEnd, second := field()+field()+trailerSize, field()
	if firstEnd != second || second+field()+trailerSize != uint64(size-footerSize) {
		return damagef("%s has a bad footer", fd)
	}
	return nil
}
