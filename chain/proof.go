package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
)

const (
	proofVersion = 1

	// MaxProofSize allows for two transactions that each fill the largest payload.
	MaxProofSize = 15 << 20
)

// A Proof shows why a block must be rejected.
type Proof struct {
	Block  chainhash.Hash
	Reason Reason
	Body   []byte

	// Finding says in words what the proof shows. Whoever makes or verifies the
	// proof sets it; it is stored, but never taken from a peer.
	Finding string
}

// A Notice names a proof without carrying it.
type Notice struct {
	Block  chainhash.Hash
	Reason Reason
	Size   int
	ID     [sha256.Size]byte
}

// Bytes encodes the proof.
func (p *Proof) Bytes() []byte {
	b := append([]byte{proofVersion, byte(p.Reason)}, p.Block[:]...)
	return append(b, p.Body...)
}

// ParseProof decodes a proof. It is not yet verified.
func ParseProof(data []byte) (*Proof, error) {
	r := codec.NewReader("proof", data)
	r.Version(proofVersion)
	p := &Proof{Reason: readReason(r), Block: r.Hash(), Body: r.Rest()}
	return p, r.Finish()
}

func readReason(r *codec.Reader) Reason {
	reason := Reason(r.Int(int(Fraud)))
	if reason == NotRejected {
		r.Fail("unknown kind of proof")
	}
	return reason
}

// Notice returns the notice that announces the proof.
func (p *Proof) Notice() Notice {
	data := p.Bytes()
	return Notice{p.Block, p.Reason, len(data), sha256.Sum256(data)}
}

// Append appends the notice.
func (n Notice) Append(b []byte) []byte {
	b = append(append(b, byte(n.Reason)), n.Block[:]...)
	return append(codec.AppendInt(b, n.Size), n.ID[:]...)
}

// ReadNotice reads what Notice.Append wrote.
func ReadNotice(r *codec.Reader) Notice {
	return Notice{Reason: readReason(r), Block: r.Hash(), Size: r.Int(MaxProofSize), ID: r.Hash()}
}

// VerifyCoding checks an incorrect-coding or bad-code proof against a
// block's header, and sets its Finding. A false proof is a RuleError.
func (l *ProofLog) VerifyCoding(e *Entry, p *Proof) error {
	x := l.index
	c, err := x.Commitment(e)
	if err != nil {
		return err
	}
	if err := verifyCodingProof(c, p); err != nil {
		return RuleError{fmt.Errorf("false %v proof against block %v: %w", p.Reason, e.Hash, err)}
	}
	return nil
}

func verifyCodingProof(c *cmt.Commitment, p *Proof) error {
	switch p.Reason {
	case IncorrectCoding:
		proof, err := cmt.ParseIncorrectCodingProof(p.Body)
		if err != nil {
			return err
		}
		p.Finding = fmt.Sprintf("the symbols of parity equation %d in layer %d do not add up to zero", proof.Equation, proof.Layer)
		return c.VerifyIncorrectCoding(proof)
	case BadCode:
		proof, err := cmt.ParseBadCodeProof(p.Body)
		if err != nil {
			return err
		}
		p.Finding = fmt.Sprintf("hiding only %d symbols of layer %d stops its code from decoding", len(proof.StoppingSet), proof.Layer)
		return c.VerifyBadCode(proof)
	default:
		return errors.New("not a coding proof")
	}
}
