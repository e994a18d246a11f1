package devnet

import (
	"context"
	"fmt"
	"strings"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

// linkAttacker adds or removes the attacker's links to all but its victim, light-1.
func (d *devnet) linkAttacker(ctx context.Context, command string) error {
	_, err := rpc.Call[*rpc.Null](ctx, d.attacker.Client, "addnode", d.honest[0].Address, command)
	for _, m := range d.honest[d.Full+2:] {
		if err == nil {
			_, err = rpc.Call[*rpc.Null](ctx, m.Client, "addnode", d.attacker.Address, command)
		}
	}
	return err
}

func (d *drill) tellLinkage(ctx context.Context, hash string) error {
	linkage, err := rpc.Call[misbehave.Linkage](ctx, d.attacker.Client, "getlinkedrequests", hash)
	if err != nil {
		return err
	}
	var guesses []string
	for _, channel := range misbehave.Channels {
		guesses = append(guesses, fmt.Sprintf("%d by %s", linkage.Guesses[channel], channel))
	}
	d.step(fmt.Sprintf("The attacker saw %d requests, and guessed at the victim's: %s.", linkage.Requests, strings.Join(guesses, "; ")))
	d.tell("   All nodes here share one IP address. Elsewhere it would give the victim away, unless it used --proxy.")
	return d.linkAttacker(ctx, "add")
}

// dispute is the selective drill's second half, in which the victim has no crowd to hide in.
func (d *drill) dispute(ctx context.Context) error {
	victim, witness := d.honest[d.Full+1], d.honest[d.Full]
	link := func(command string) error {
		if _, err := rpc.Call[*rpc.Null](ctx, victim.Client, "addnode", witness.Address, command); err != nil {
			return err
		}
		return d.linkAttacker(ctx, command)
	}
	if err := link("remove"); err != nil {
		return err
	}
	options := misbehave.Options{Size: int(d.BlockSize), Fraction: 0.8, Victim: victim.Address}
	hash, err := rpc.Call[string](ctx, d.attacker.Client, "generatebadblock", misbehave.Selective, options)
	if err != nil {
		return err
	}
	d.page.update(func() { d.page.focus = hash })
	d.step(fmt.Sprintf("The attacker cuts light-1 off from %s for a moment, and mines another such block. Every request is now the victim's.", witness.Name))
	if err := victim.await(ctx, hash, "accept", func(r *row) bool { return r.Status == chain.Available }); err != nil {
		return err
	}
	d.step("light-1 has had all its samples, and accepts a block that nobody else can get. Its link comes back.")
	if err := link("add"); err != nil {
		return err
	}
	if err := victim.await(ctx, hash, "dispute", func(r *row) bool { return r.Samples != nil && len(r.DisputedBy) > 0 }); err != nil {
		return err
	}
	d.step(fmt.Sprintf("%s has lacked the block for %v, so light-1 disputes it, and asks for the whole block.", witness.Name, d.network.DisputeDelay))
	w := watch{title: fmt.Sprintf("The disputed block  %.16s…", hash), hash: hash, want: chain.Pending}
	if err := d.watch(ctx, w); err != nil {
		return err
	}
	d.step("The attacker does not send it, so light-1 takes the block back to pending. Had it sent it, light-1 would have handed it on.")
	return d.release(ctx, &w)
}

// await waits until one node's view of a block passes a test.
func (m member) await(ctx context.Context, hash, what string, passes func(*row) bool) error {
	ctx, cancel := context.WithTimeout(ctx, verdictTimeout)
	defer cancel()
	for r := (&row{member: m}); notify.Wait(ctx, nil, pollInterval); {
		if _, err := r.poll(ctx, watch{hash: hash}); err != nil || passes(r) {
			return err
		}
	}
	return fmt.Errorf("%s did not %s block %s: %w", m.Name, what, hash, ctx.Err())
}
