package p2p

import (
	"context"
	"io"
	"net"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
)

// A purpose is what some traffic is for.
type purpose int

const (
	forUpkeep purpose = iota
	forHeaders
	forClaims
	forSamples
	forHandshakes
	forProofs
	forForwarding
	forBlocks
	forTransactions
	forFilters
	purposes
)

func (p purpose) String() string {
	return [...]string{"upkeep", "headers", "claims", "samples", "handshakes", "proofs", "forwarding", "blocks", "transactions", "filters"}[p]
}

// purposeOf has the names of protocols and topics.
var purposeOf = map[string]purpose{
	Headers.Name: forHeaders, LeanHeaders.Name: forHeaders, Announce.Name: forHeaders, HeaderTopic.Name: forHeaders,
	Sync.Name: forClaims, Push.Name: forClaims, Progress.Name: forClaims, ClaimTopic.Name: forClaims,
	Samples.Name: forSamples,
	Proof.Name:   forProofs, ProofTopic.Name: forProofs, Inclusion.Name: forProofs,
	Forward.Name: forForwarding, Offer.Name: forForwarding, SampleTopic.Name: forForwarding,
	Blocks.Name: forBlocks, Outline.Name: forBlocks, Symbols.Name: forBlocks,
	Mempool.Name: forTransactions, Txs.Name: forTransactions, Submit.Name: forTransactions, TxTopic.Name: forTransactions, Unconfirmed.Name: forTransactions,
	FilterHashes.Name: forFilters, Filters.Name: forFilters,
}

// A Meter counts the bytes on a node's sockets. It is safe for concurrent use.
type Meter struct {
	Sent, Received atomic.Int64

	named [purposes]atomic.Int64
}

// ByPurpose divides the bytes of both directions among "headers", "claims", "samples", "handshakes",
// "proofs", "forwarding", "blocks", "transactions" and "filters". The rest is "upkeep": framing,
// keep-alives, discovery, and the gossip that is sent or repeated.
func (m *Meter) ByPurpose() map[string]int64 {
	bytes, rest := make(map[string]int64), m.Sent.Load()+m.Received.Load()
	for p := forUpkeep + 1; p < purposes; p++ {
		bytes[p.String()] = m.named[p].Load()
		rest -= bytes[p.String()]
	}
	bytes[forUpkeep.String()] = max(0, rest)
	return bytes
}

// A meteredConn is a socket.
type meteredConn struct {
	net.Conn
	meter *Meter
	bytes atomic.Int64
}

func (c *meteredConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.bytes.Add(int64(n))
	c.meter.Received.Add(int64(n))
	return n, err
}

func (c *meteredConn) Write(b []byte) (int, error) {
	n, err := c.Conn.Write(b)
	c.bytes.Add(int64(n))
	c.meter.Sent.Add(int64(n))
	return n, err
}

// A meteredStream carries the messages of one protocol.
type meteredStream struct {
	io.ReadWriter
	bytes *atomic.Int64
}

func (m *Meter) stream(p Protocol, s io.ReadWriter) meteredStream {
	return meteredStream{s, &m.named[purposeOf[p.Name]]}
}

func (s meteredStream) Read(b []byte) (int, error) {
	n, err := s.ReadWriter.Read(b)
	s.bytes.Add(int64(n))
	return n, err
}

func (s meteredStream) Write(b []byte) (int, error) {
	n, err := s.ReadWriter.Write(b)
	s.bytes.Add(int64(n))
	return n, err
}

// meteredNoise is where libp2p shows a host its sockets, in both directions.
type meteredNoise struct {
	*noise.Transport
	meter *Meter
}

func (m *Meter) newNoise(id protocol.ID, key crypto.PrivKey, muxers []upgrader.StreamMuxer) (*meteredNoise, error) {
	t, err := noise.New(id, key, muxers)
	return &meteredNoise{t, m}, err
}

func (t *meteredNoise) secure(socket net.Conn, handshake func(net.Conn) (sec.SecureConn, error)) (sec.SecureConn, error) {
	const agreement = 28 // the bytes in which each side has already named Noise
	conn := &meteredConn{Conn: socket, meter: t.meter}
	t.meter.Sent.Add(agreement)
	t.meter.Received.Add(agreement)
	secured, err := handshake(conn)
	t.meter.named[forHandshakes].Add(2*agreement + conn.bytes.Load())
	return secured, err
}

func (t *meteredNoise) SecureInbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.secure(socket, func(conn net.Conn) (sec.SecureConn, error) { return t.Transport.SecureInbound(ctx, conn, id) })
}

func (t *meteredNoise) SecureOutbound(ctx context.Context, socket net.Conn, id peer.ID) (sec.SecureConn, error) {
	return t.secure(socket, func(conn net.Conn) (sec.SecureConn, error) { return t.Transport.SecureOutbound(ctx, conn, id) })
}
