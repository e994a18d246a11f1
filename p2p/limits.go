package p2p

import (
	"sync"
	"time"
)

// Limits bound what other nodes can make a host hold. One address may use half of
// the peers and a quarter of the rest. Loopback is not exempt.
type Limits struct {
	Peers   int // inbound ones are refused beyond this
	Conns   int // inbound
	Streams int // inbound
	Bytes   int // of requests being answered, and their replies
}

// The limits of each role.
var (
	FullLimits  = Limits{Peers: 256, Conns: 2048, Streams: 2048, Bytes: 128 << 20}
	LightLimits = Limits{Peers: 32, Conns: 256, Streams: 256, Bytes: 64 << 20}
)

const (
	addressShare = 4

	// A light node makes 35 connections for each block, and one Tor exit carries
	// many light nodes. libp2p's default, one in five seconds, would stop them all.
	connsPerSecond = 1000
	connBurst      = 4000

	maxConnsPerKey    = 4
	maxStreamsPerConn = 32

	// visitTime is how long a connection may last without becoming a peer.
	visitTime = 45 * time.Second
)

// A quota counts what each key has in progress.
type quota[K comparable] struct {
	mu   sync.Mutex
	used map[K]int
}

func (q *quota[K]) take(key K, limit int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used == nil {
		q.used = make(map[K]int)
	}
	if q.used[key] >= limit {
		return false
	}
	q.used[key]++
	return true
}

func (q *quota[K]) give(key K) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used[key]--; q.used[key] == 0 {
		delete(q.used, key)
	}
}
