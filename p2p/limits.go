package p2p

import (
	"sync"
	"time"
)

// Limits bound what other nodes can make a host hold. When one is reached, the
// heaviest address group gives way. Loopback is not exempt.
type Limits struct {
	Peers   int // beside the dialled ones
	Conns   int // inbound, beside those of peers
	Streams int // inbound
	Bytes   int // of requests and replies, in both directions
}

// The limits of each role.
var (
	FullLimits  = Limits{Peers: 256, Conns: 2048, Streams: 2048, Bytes: 128 << 20}
	LightLimits = Limits{Peers: 32, Conns: 256, Streams: 256, Bytes: 64 << 20}
)

const (
	// A light node makes 35 connections for each block, and one Tor exit carries
	// many light nodes. libp2p's default, one in five seconds, would stop them all.
	connsPerSecond = 1000
	connBurst      = 4000

	maxConnsPerKey    = 4
	maxStreamsPerConn = 32

	// visitTime is how long a connection may last without becoming a peer.
	visitTime = 45 * time.Second

	// establishTime is how long a peer counts as a stranger, unless it is dialled.
	establishTime = time.Minute

	// bulkTurns is how many large replies are put together at a time.
	bulkTurns = 4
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
