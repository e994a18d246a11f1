// Package notify wakes goroutines that wait for a change or for time to pass.
package notify

import (
	"context"
	"sync"
	"time"
)

// A Signal broadcasts that something changed. Its zero value is ready for use.
type Signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that the next Fire closes. Call it before reading the
// state in question, so that no change is missed.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Fire wakes all who wait.
func (s *Signal) Fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// Wait returns true when changed is closed or d has passed, and false when ctx
// ends. With a nil channel it is a sleep.
func Wait(ctx context.Context, changed <-chan struct{}, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-changed:
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// Any returns true when one of three channels is closed, and false when ctx ends. A nil
// channel never is.
func Any(ctx context.Context, a, b, c <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-a:
	case <-b:
	case <-c:
	}
	return ctx.Err() == nil
}
