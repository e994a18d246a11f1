package misbehave

import (
	"slices"
	"sync"

	"github.com/spar-node/spar/cmt"
)

// A Channel is one way of telling that a request is the victim's.
type Channel string

// The channels.
const (
	ByKey        Channel = "key"
	ByConnection Channel = "connection"
	ByPort       Channel = "source port"
	ByIdentify   Channel = "identify"
	ByOptions    Channel = "protocol options"
	ByAddress    Channel = "IP address"
	ByOrder      Channel = "order, after telling the victim first"
	ByTiming     Channel = "timing"
	ByRetry      Channel = "retries"
	ByForwarding Channel = "forwarded samples"
)

// Channels lists every channel.
var Channels = []Channel{ByKey, ByConnection, ByPort, ByIdentify, ByOptions, ByAddress, ByOrder, ByTiming, ByRetry, ByForwarding}

// A mark is something observed about a request that others may share.
type mark struct {
	channel Channel
	value   string
}

// Linkage is what a selective attacker made of the requests for a block.
type Linkage struct {
	Requests int             `json:"requests"` // distinct queries
	Guesses  map[Channel]int `json:"guesses"`
}

// A linker picks out one victim's requests. It starts from what it knows of the
// victim as a peer, and learns more from each sample that the victim forwards.
// A mark that more queries share than one node makes tells it nothing.
type linker struct {
	samples int // that the victim takes

	mu       sync.Mutex
	suspects map[mark]Channel // and how each became one
	shared   map[mark]int
	queries  map[string]*trace
}

// A trace gathers the marks of a query over all its attempts.
type trace struct {
	marks   []mark
	guessed map[Channel]bool
}

// firstComers marks every request, so it tells only while they are few.
var firstComers = mark{channel: ByOrder}

func newLinker(samples int, victim []mark) *linker {
	l := &linker{samples: samples, suspects: map[mark]Channel{}, shared: map[mark]int{}, queries: map[string]*trace{}}
	for _, m := range append(victim, firstComers) {
		l.suspects[m] = m.channel
	}
	return l
}

// judge records a request, and reports whether it seems to be the victim's.
func (l *linker) judge(q cmt.Query, marks []mark) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	t := l.queries[string(q.Bytes())]
	retried := t != nil && len(t.guessed) == 0
	if t == nil {
		t = &trace{guessed: map[Channel]bool{}}
		l.queries[string(q.Bytes())] = t
	}
	for _, m := range append(marks, firstComers) {
		if !slices.Contains(t.marks, m) {
			t.marks = append(t.marks, m)
			l.shared[m]++
		}
	}
	for _, m := range t.marks {
		if how, suspect := l.suspects[m]; suspect && l.shared[m] <= l.samples {
			t.guessed[m.channel], t.guessed[how] = true, true
			if retried {
				t.guessed[ByRetry] = true
			}
		}
	}
	return len(t.guessed) > 0
}

// forwarded takes a query whose sample the victim passed on under its own name.
func (l *linker) forwarded(q cmt.Query) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if t := l.queries[string(q.Bytes())]; t != nil {
		for _, m := range t.marks {
			if l.suspects[m] == "" {
				l.suspects[m] = ByForwarding
			}
		}
	}
}

func (l *linker) linkage() Linkage {
	l.mu.Lock()
	defer l.mu.Unlock()
	result := Linkage{Requests: len(l.queries), Guesses: map[Channel]int{}}
	for _, t := range l.queries {
		for channel := range t.guessed {
			result.Guesses[channel]++
		}
	}
	return result
}
