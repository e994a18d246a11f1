// Package flow lets whoever makes a request watch its bytes move, through the request's context.
package flow

import "context"

// A Watcher is told of the requests that are made under its context. It must not block.
type Watcher interface {
	// Waiting is told true when a request begins, or its connection gets a step further, and false
	// when the request has ended.
	Waiting(bool)

	// Sent is told the size of each request.
	Sent(bytes int)

	// Received is told of each part of a reply.
	Received(bytes int)
}

type key struct{}

// With returns a context whose requests go to a watcher, in place of any earlier one.
func With(ctx context.Context, w Watcher) context.Context { return context.WithValue(ctx, key{}, w) }

// Of returns a context's watcher, or one that does nothing.
func Of(ctx context.Context) Watcher {
	if w, ok := ctx.Value(key{}).(Watcher); ok {
		return w
	}
	return nobody{}
}

type nobody struct{}

func (nobody) Waiting(bool) {}
func (nobody) Sent(int)     {}
func (nobody) Received(int) {}
