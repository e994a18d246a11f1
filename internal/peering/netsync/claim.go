package netsync

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"net/netip"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

const (
	claimVersion = 1

	// MaxClaimedTips is how many chains one claim can name.
	MaxClaimedTips = 4

	maxClaimAddrs = 4
)

// A claim is a full node's signed word that it serves samples of some blocks and
// of all their ancestors. It replaces the server's earlier claims.
type claim struct {
	server   p2p.Server
	sequence uint64
	tips     []chainhash.Hash
	encoded  []byte
}

// signedText keeps a claim's signature from being valid for anything else.
func signedText(network string, body []byte) []byte {
	return append([]byte("SPAR/claim/"+network), body...)
}

func signClaim(network string, key crypto.PrivKey, sequence uint64, tips []chainhash.Hash, addrs []netip.AddrPort) ([]byte, error) {
	public, err := key.GetPublic().Raw()
	if err != nil {
		return nil, err
	}
	b := codec.AppendHashes(codec.AppendInt(append([]byte{claimVersion}, public...), sequence), tips)
	b = codec.AppendInt(b, len(addrs))
	for _, addr := range addrs {
		b = codec.AppendFixed(codec.AppendBytes(b, addr.Addr().AsSlice()), uint64(addr.Port()), 2)
	}
	signature, err := key.Sign(signedText(network, b))
	return append(b, signature...), err
}

func parseClaim(network string, data []byte) (*claim, error) {
	r := codec.NewReader("claim", data)
	r.Version(claimVersion)
	public := r.Take(ed25519.PublicKeySize)
	c := &claim{sequence: r.Uint(), tips: codec.Hashes[chainhash.Hash](r, MaxClaimedTips), encoded: bytes.Clone(data)}
	c.server.Addrs = codec.List(r, maxClaimAddrs, func() netip.AddrPort {
		ip, ok := netip.AddrFromSlice(r.Bytes(16))
		if !ok {
			r.Fail("not an IP address")
		}
		return netip.AddrPortFrom(ip.Unmap(), uint16(r.Fixed(2)))
	})
	body := data[:len(data)-r.Len()]
	signature := r.Take(ed25519.SignatureSize)
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if !ed25519.Verify(public, signedText(network, body), signature) {
		return nil, chain.RuleError{Err: errors.New("the claim's signature is wrong")}
	}
	key, err := crypto.UnmarshalEd25519PublicKey(public)
	if err != nil {
		return nil, err
	}
	c.server.ID, err = peer.IDFromPublicKey(key)
	return c, err
}

// replaces orders one server's claims. Ties are broken alike everywhere, so that a
// server cannot leave one node with an address that no other has.
func (c *claim) replaces(old *claim) bool {
	return c.sequence > old.sequence || c.sequence == old.sequence && bytes.Compare(c.encoded, old.encoded) > 0
}

// content is the same for a claim and its renewal.
func (c *claim) content() string {
	b := codec.AppendHashes(nil, c.tips)
	for _, addr := range c.server.Addrs {
		b = addr.AppendTo(b)
	}
	return string(b)
}
