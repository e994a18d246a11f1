package rpc

import (
	"slices"
	"sync"
	"time"
)

// An activity is the calls under way, oldest first.
type activity struct {
	mu    sync.Mutex
	calls []*running
}

type running struct {
	method string
	since  time.Time
}

// begin notes a call until end is called.
func (a *activity) begin(method string) (end func()) {
	call := &running{method, time.Now()}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls = append(a.calls, call)
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.calls = slices.DeleteFunc(a.calls, func(other *running) bool { return other == call })
	}
}

type activeCommand struct {
	Method       string `json:"method"`
	Microseconds int64  `json:"duration"`
}

type serverInfo struct {
	Active  []activeCommand `json:"active_commands"`
	LogPath string          `json:"logpath"` // none: the log goes to standard error
}

func (a *activity) info() (info serverInfo) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, call := range a.calls {
		info.Active = append(info.Active, activeCommand{call.method, time.Since(call.since).Microseconds()})
	}
	return info
}
