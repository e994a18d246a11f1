package treedir

import (
	"errors"
	"fmt"

	"github.com/spar-node/spar/cmt"
)

const (
	proofMagic = "CMTP"

	kindIncorrectCoding = 1
	kindBadCode         = 2
)

// Proof returns the file of the proof that a failure of Decode carries, or nil.
func Proof(failure error) []byte {
	b := append([]byte(proofMagic), formatVersion)
	if miscoded, ok := errors.AsType[*cmt.IncorrectCodingError](failure); ok {
		return append(append(b, kindIncorrectCoding), miscoded.Proof.Bytes()...)
	}
	if stuck, ok := errors.AsType[*cmt.StuckError](failure); ok && stuck.BadCode != nil {
		return append(append(b, kindBadCode), stuck.BadCode.Bytes()...)
	}
	return nil
}

// VerifyProof checks a proof file against the header alone, and says what it shows.
func (h Header) VerifyProof(data []byte) (string, error) {
	r := newFileReader("proof file", proofMagic, data)
	switch kind, body := r.Byte(), r.Rest(); kind {
	case kindIncorrectCoding:
		p, err := cmt.ParseIncorrectCodingProof(body)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("incorrect coding: layer %d breaks parity equation %d", p.Layer, p.Equation),
			h.Commitment.VerifyIncorrectCoding(p)
	case kindBadCode:
		p, err := cmt.ParseBadCodeProof(body)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("bad code: layer %d has a stopping set of %d symbols", p.Layer, len(p.StoppingSet)),
			h.Commitment.VerifyBadCode(p)
	}
	r.Fail("unknown kind of proof")
	return "", r.Err()
}
