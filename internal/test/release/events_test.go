//go:build gate

package release

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spar-node/spar/chain"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// streamLife only ends a test that would hang.
const streamLife = 2 * time.Minute

// An event is what tells the events of a stream apart. Only a verdict has a status.
type event struct {
	Kind, Hash string
	Status     chain.Status
}

// A stream is a daemon's /events. Which passing states it tells of depends on timing, so
// only the events that are awaited give facts.
type stream struct {
	*probe
	d     *daemon
	lines *bufio.Scanner
	told  map[event]json.RawMessage
}

// subscribe returns once the stream has begun, so that it tells of every later state that lasts.
func (p *probe) subscribe(d *daemon) *stream {
	ctx, cancel := context.WithTimeout(d.t.Context(), streamLife)
	d.t.Cleanup(cancel)
	reply, err := http.DefaultClient.Do(d.request(ctx, "/events", d.Credentials))
	Check(err)
	d.t.Cleanup(func() { _ = reply.Body.Close() })
	s := &stream{p, d, bufio.NewScanner(reply.Body), map[event]json.RawMessage{}}
	s.await(event{Kind: "tip", Hash: call[string](d, "getbestblockhash")})
	return s
}

// await notes the shape of an event, which may have come already.
func (s *stream) await(want event) {
	s.d.t.Helper()
	for name := ""; s.told[want] == nil; {
		if !s.lines.Scan() {
			s.d.t.Fatalf("the events of %v ended without %+v: %v", s.d, want, s.lines.Err())
		}
		switch field, value, _ := strings.Cut(s.lines.Text(), ": "); field {
		case "event":
			name = value
		case "data":
			e := decode[event](json.RawMessage(value))
			if s.told[e] = json.RawMessage(value); e.Kind != name {
				s.d.t.Errorf("%v names an event %q, whose kind is %q", s.d, name, e.Kind)
			}
		}
	}
	variant := strings.TrimSpace(fmt.Sprintf("%s %s", want.Status, want.Kind))
	s.addShape(fmt.Sprintf("%s (%s): data", s.d.label("GET /events"), variant), s.told[want])
}
