package history

import (
	"context"
	"sync"

	"github.com/spar-node/spar/internal/base/notify"
)

// Users counts those who need a source, so that it rests while there are none. The zero value
// is ready for use.
type Users struct {
	mu      sync.Mutex
	count   int
	changed notify.Signal
}

// Use implements part of Source.
func (u *Users) Use() (release func()) {
	u.add(1)
	return sync.OnceFunc(func() { u.add(-1) })
}

func (u *Users) add(n int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.count += n
	u.changed.Fire()
}

// await reports whether there came to be users, or none, before ctx ended.
func (u *Users) await(ctx context.Context, some bool) bool {
	for {
		changed := u.changed.Next()
		u.mu.Lock()
		reached := u.count > 0 == some
		u.mu.Unlock()
		if reached || !notify.Any(ctx, changed, nil, nil) {
			return ctx.Err() == nil
		}
	}
}

// While runs work for each spell in which there are users, until ctx ends. The context of work
// ends with the spell.
func (u *Users) While(ctx context.Context, work func(context.Context)) {
	for u.await(ctx, true) {
		spell, end := context.WithCancel(ctx)
		var wg sync.WaitGroup
		wg.Go(func() { work(spell) })
		u.await(ctx, false)
		end()
		wg.Wait()
	}
}
