package wallet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"

	"github.com/spar-node/spar/internal/base/atomicfile"
	"github.com/spar-node/spar/internal/base/source"
	"github.com/spar-node/spar/internal/block/btcwire"
)

const (
	// fileVersion 1 has no number and no checksum: only a seed and what is issued.
	fileVersion = 2

	// maxIssued keeps a damaged count from taking hours to derive.
	maxIssued = 10_000_000
)

// A file is all of a wallet that the chain cannot give back.
type file struct {
	Version int    `json:"version,omitempty"`
	Seed    []byte `json:"seed"`
	Issued  [2]int `json:"issued"`          // receiving keys of each Kind
	Change  [2]int `json:"change,omitzero"` // and keys for change

	Birth     string `json:"birth,omitempty"` // a block that was made before the seed
	Keyless   bool   `json:"keyless,omitempty"`
	OnStartup bool   `json:"load_on_startup,omitempty"`

	Watched  [][]byte          `json:"watched,omitempty"` // scripts
	Labels   map[string]string `json:"labels,omitempty"`  // by address
	Notes    map[string]Note   `json:"notes,omitempty"`   // by txid
	Payments []payment         `json:"payments,omitempty"`

	Checksum string `json:"checksum,omitempty"`
}

// A Note is what the sender has said of a payment.
type Note struct {
	Comment string `json:"comment,omitempty"`
	To      string `json:"to,omitempty"`
}

// A payment is a transaction that the wallet has sent, and that is not settled.
type payment struct {
	Tx       []byte `json:"tx"`
	Time     int64  `json:"time"`
	Replaces []byte `json:"replaces,omitempty"`
}

// sum covers the values and not their spacing.
func (f file) sum() string {
	f.Checksum = ""
	data, _ := json.Marshal(f) // these types cannot fail
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(data))
}

func (f file) encode() []byte {
	f.Version = fileVersion
	f.Checksum = f.sum()
	data, _ := json.Marshal(f) // these types cannot fail
	return append(data, '\n')
}

func parseFile(data []byte) (f file, err error) {
	if text, err := source.DecodeText(data); err == nil {
		data = []byte(text)
	}
	if err := json.Unmarshal(data, &f); err != nil {
		return f, errors.New("it is not a wallet's JSON") // the cause could quote the seed
	}
	strict := json.NewDecoder(bytes.NewReader(data))
	strict.DisallowUnknownFields()
	counts := slices.Concat(f.Issued[:], f.Change[:])
	switch first := (file{Seed: f.Seed, Issued: f.Issued}); {
	case f.Version > fileVersion:
		return f, fmt.Errorf("it says that it has format %d, and this build reads up to %d", f.Version, fileVersion)
	case strict.Decode(new(file)) != nil:
		return f, errors.New("it has an unknown field")
	case f.Checksum != f.sum() && (f.Checksum != "" || f.sum() != first.sum() || f.Issued[Segwit] < 1):
		return f, errors.New("its checksum is wrong")
	case len(f.Seed) != hdkeychain.RecommendedSeedLen || slices.Min(counts) < 0 || slices.Max(counts) > maxIssued:
		return f, errors.New("its seed or its count of keys is impossible")
	}
	for _, p := range f.Payments {
		if _, err := btcwire.ParseTx(p.Tx); err != nil {
			return f, err
		}
	}
	return f, nil
}

// snapshot returns the file as it should be now, and its payments. It needs the lock.
func (w *Wallet) snapshot() (file, []*record) {
	f, unsettled := w.file, w.unsettled()
	f.Issued, f.Change, f.Payments = [2]int(w.ring.issued[:2]), [2]int(w.ring.issued[2:]), nil
	for _, r := range unsettled {
		p := payment{Tx: btcwire.AppendTx(nil, r.tx), Time: r.time}
		if r.replaces != nil {
			p.Replaces = r.replaces[:]
		}
		f.Payments = append(f.Payments, p)
	}
	return f, unsettled
}

// save writes a change to the wallet's file, and makes none if that fails. The change must
// not alter the maps and lists that it finds. It needs the lock.
func (w *Wallet) save(change func(*file)) error {
	if w.closed {
		return errClosed
	}
	next, unsettled := w.snapshot()
	if change != nil {
		change(&next)
	}
	// A disk may have come or gone, or a backup been put here, since the file was read.
	found, err := w.DB.ReadKey(w.fileName)
	if err != nil {
		return err
	}
	if !bytes.Equal(found, w.onDisk) {
		return fmt.Errorf("%s has changed since it was loaded, so it is not written; put it back, or start the node again", w.DB.KeyFile(w.fileName))
	}
	data := next.encode()
	if err := atomicfile.Update(w.DB.KeyFile(w.fileName), data, 0o600); err != nil {
		return err
	}
	w.file, w.onDisk, w.filed = next, data, unsettled
	return nil
}
