package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

// A log is a journal or a manifest of goleveldb, up to its first bad record.
type log struct {
	records [][]byte
	torn    bool // there is a bad record
	holed   bool // and a good one after it
}

// Drop hears of each bad record from goleveldb's reader.
func (l *log) Drop(error) { l.torn = true }

func readLog(files storage.Storage, fd storage.FileDesc) (*log, error) {
	file, err := files.Open(fd)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	l := new(log)
	for reader := journal.NewReader(file, l, false, true); !l.holed; {
		var record []byte
		next, err := reader.Next()
		if err == nil {
			record, err = io.ReadAll(next)
		}
		switch {
		case errors.Is(err, io.EOF):
			return l, nil
		case errors.Is(err, io.ErrUnexpectedEOF):
			l.torn = true
		case err != nil:
			return nil, err
		case l.torn:
			l.holed = true
		default:
			l.records = append(l.records, record)
		}
	}
	return l, nil
}

// bytes encodes the good records again.
func (l *log) bytes() []byte {
	var b bytes.Buffer
	writer := journal.NewWriter(&b)
	for _, record := range l.records {
		next, _ := writer.Next() // a buffer does not fail
		_, _ = next.Write(record)
	}
	_ = writer.Close()
	return b.Bytes()
}

// firstJournal returns the number of the oldest journal that a manifest needs. A record is a
// list of tagged fields, in which only the comparer's name can come before that number.
func (l *log) firstJournal() (number int64) {
	const comparerTag, journalTag = 1, 2
	for _, record := range l.records {
		if len(record) > 2 && record[0] == comparerTag {
			record = record[min(len(record), 2+int(record[1])):]
		}
		if len(record) > 1 && record[0] == journalTag {
			value, _ := binary.Uvarint(record[1:])
			number = int64(value)
		}
	}
	return number
}
