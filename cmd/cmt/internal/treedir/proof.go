package treedir

import (
	"errors"
	"fmt"
	"os"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/atomicfile"
)

const (
	proofMagic = "CMTP"

	kindIncorrectCoding = 1
	kindBadCode         = 2
)

// WriteProof stores the proof that a failure of Decode carries, and reports
// whether there was one.
func WriteProof(path string, failure error) (bool, error) {
	b := append([]byte(proofMagic), formatVersion)
	if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](failure); ok {
		b = append(append(b, kindIncorrectCoding), miscoded.Proof.Bytes()...)
	} else if stuck, ok := errors.AsType[*cmt.StuckError](failure); ok && stuck.BadCode != nil {
		b = append(append(b, kindBadCode), stuck.BadCode.Bytes()...)
	} else {
		return false, nil
	}
	return true, atomicfile.Write(path, b, 0o644)
}

// VerifyProof checks a proof file against the header alone, and says what it shows.
func (d *Dir) VerifyProof(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	r := newFileReader("proof file", proofMagic, data)
	switch kind, body := r.Byte(), r.Rest(); kind {
	case kindIncorrectCoding:
		p, err := cmt.ParseIncorrectCodingProof(body)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("incorrect coding: layer %d breaks parity equation %d", p.Layer, p.Equation),
			d.Commitment.VerifyIncorrectCoding(p)
	case kindBadCode:
		p, err := cmt.ParseBadCodeProof(body)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("bad code: layer %d has a stopping set of %d symbols", p.Layer, len(p.StoppingSet)),
			d.Commitment.VerifyBadCode(p)
	}
	r.Fail("unknown kind of proof")
	return "", r.Err()
}
