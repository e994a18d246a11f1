package devnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/spar-node/spar/internal/daemon/dashboard"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

// shownNodes keeps the page of a large devnet readable. They are the first of each role.
const shownNodes = 5

// A page is the dashboard's backend for all honest nodes. It is safe for concurrent use.
type page struct {
	members []member
	drills  chan misbehave.Mode // nil if the devnet takes none

	mu    sync.Mutex
	busy  string
	focus string
	story []string
}

// serve shows the page until the returned function is called.
func (d *devnet) serve(ctx context.Context) (stop func() error, err error) {
	roles := map[string]int{}
	for _, m := range d.honest {
		if roles[m.role]++; roles[m.role] <= shownNodes {
			d.page.members = append(d.page.members, m)
		}
	}
	if d.endless() && d.attacker != nil {
		d.page.drills = make(chan misbehave.Mode, 1)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	board := dashboard.New(&d.page)
	server := &http.Server{Handler: board, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // until Close
	d.view.say("Dashboard: " + board.Link(listener.Addr().String()))
	return server.Close, nil
}

func fetch[T any](ctx context.Context, m member, path string) (*T, error) {
	body, err := m.Get(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.Name, err)
	}
	value := new(T)
	return value, json.Unmarshal(body, value)
}

func (p *page) Overview(r *http.Request) (*dashboard.Overview, error) {
	p.mu.Lock()
	all := &dashboard.Overview{Busy: p.busy, Focus: p.focus, Story: p.story}
	p.mu.Unlock()
	for _, mode := range misbehave.Modes {
		if p.drills != nil {
			all.Drills = append(all.Drills, string(mode))
		}
	}
	for _, m := range p.members {
		own, err := fetch[dashboard.Overview](r.Context(), m, "/api/overview")
		if err != nil {
			return nil, err
		}
		own.Nodes[0].Name = m.Name
		all.Nodes = append(all.Nodes, own.Nodes[0])
	}
	return all, nil
}

func (p *page) Detail(r *http.Request, node, block string) (*dashboard.Detail, error) {
	i := slices.IndexFunc(p.members, func(m member) bool { return m.Name == node })
	if i < 0 {
		return nil, errors.New("no such node")
	}
	return fetch[dashboard.Detail](r.Context(), p.members[i], "/api/detail/self/"+url.PathEscape(block))
}

func (p *page) Drill(name string) error {
	mode, err := misbehave.ParseMode(name)
	p.mu.Lock()
	defer p.mu.Unlock()
	lights := len(slices.DeleteFunc(slices.Clone(p.members), func(m member) bool { return m.role != "light" }))
	switch {
	case err != nil:
		return err
	case p.drills == nil:
		return errors.New("drills need a devnet without --blocks or --attack")
	case p.busy != "":
		return errors.New("another drill is under way")
	case mode == misbehave.Selective && lights < 2:
		return errLoneVictim
	}
	p.busy, p.story = name, []string{"Getting the attacker ready."}
	p.drills <- mode
	return nil
}

func (p *page) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}
