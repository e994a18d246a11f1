package events

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/api"
)

const (
	// maxStreams leaves most of the port's connections to RPC.
	maxStreams = 32

	// A comment now and then keeps proxies from closing a quiet stream.
	keepAlive = 15 * time.Second
	writeTime = 30 * time.Second
)

// Handler serves the stream as server-sent events, each named by its kind.
func Handler(node *api.API) http.Handler {
	seats := make(chan struct{}, maxStreams)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case seats <- struct{}{}:
			defer func() { <-seats }()
		default:
			http.Error(w, fmt.Sprintf("%d streams are open, which is the limit", maxStreams), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Time{}) // the server's would end the stream
		ctx, cancel := context.WithCancel(r.Context())
		var writing sync.Mutex
		send := func(text string) {
			writing.Lock()
			defer writing.Unlock()
			_ = control.SetWriteDeadline(time.Now().Add(writeTime)) // a writer without deadlines does not block
			if _, err := w.Write([]byte(text)); err != nil || control.Flush() != nil {
				cancel()
			}
		}
		var wg sync.WaitGroup
		defer wg.Wait()
		defer cancel()
		wg.Go(func() {
			for notify.Wait(ctx, nil, keepAlive) {
				send(":\n\n")
			}
		})
		for event := range Stream(ctx, node) {
			data, _ := json.Marshal(event) // its fields do not fail
			if send(fmt.Sprintf("event: %s\ndata: %s\n\n", event.Kind, data)); ctx.Err() != nil {
				return
			}
		}
	})
}
