package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/bytesize"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

// An AttackReport says how a drill's block ended up on every honest node.
type AttackReport struct {
	Mode   misbehave.Mode `json:"mode"`
	Hash   string         `json:"hash"`
	Status chain.Status   `json:"status"`
	Reason string         `json:"reason,omitempty"`
}

// A story is a drill's course, in the words that the user reads.
type story struct {
	attack, caught string
	want           chain.Status
	reason         chain.Reason
	descendants    int
}

var stories = map[misbehave.Mode]story{
	misbehave.Withhold: {
		attack: "It hides 60% of the base layer and serves the rest, then mines two more blocks on top: its chain has the most work.",
		caught: "Light nodes asked for hidden symbols and got no answer, and full nodes cannot decode. Nobody accepts the block or those above it.",
		want:   chain.Pending, descendants: 2,
	},
	misbehave.Selective: {
		attack: "It tells light-1 alone, and hides 60% of the base layer except from requests that it can attribute to light-1.",
		caught: "light-1 gossiped the header and the claim on before it sampled, so its requests came mixed with everyone's, each under its own key. It was refused like the others.",
		want:   chain.Pending,
	},
	misbehave.SamplesOnly: {
		attack: "It answers samples, so that light nodes accept the block, but sends the block to no full node.",
		caught: "Light nodes forwarded their samples, and full nodes topped them up with anonymous requests like theirs. They decoded the block and validated it.",
		want:   chain.Available,
	},
	misbehave.BadCoding: {
		attack: "It commits to a layer in which one parity symbol is wrong. Every hash matches, so every sample verifies. It mines two more blocks on top.",
		caught: "The block did not encode to its roots, so full nodes decoded the committed symbols and met a parity equation that fails. Light nodes checked the proof against the header alone.",
		want:   chain.Rejected, reason: chain.IncorrectCoding, descendants: 2,
	},
	misbehave.BadCode: {
		attack: "It has searched the top layer's code for a stopping set smaller than α*·n, and hides just that. (This network raises α* to 0.25, so that one exists.)",
		caught: "Full nodes were stuck with fewer symbols missing than a good code allows, and gossiped the set. Light nodes checked it against their own copy of the code.",
		want:   chain.Rejected, reason: chain.BadCode,
	},
	misbehave.Inflation:       fraudStory("Its coinbase pays 1,000 bitcoins too many."),
	misbehave.DoubleSpend:     fraudStory("It spends one output more than once."),
	misbehave.BadSignature:    fraudStory("One of its payments has a false signature."),
	misbehave.MissingInput:    fraudStory("It spends an output that no block made."),
	misbehave.WrongMerkleRoot: fraudStory("Its Merkle root commits to a transaction that is not in the payload."),
}

func fraudStory(fault string) story {
	return story{
		attack: fault + " It codes and serves the block correctly, and mines two more on top.",
		caught: "Full nodes got the block, found the broken rule, and gossiped the few symbols that show it. Light nodes checked them against the header alone.",
		want:   chain.Rejected, reason: chain.Fraud, descendants: 2,
	}
}

type drill struct {
	*devnet
	steps int
}

func (d *drill) step(text string) {
	d.steps++
	d.view.say("")
	d.tell(fmt.Sprintf("%d. %s", d.steps, text))
}

// tell adds a line to the story, on the terminal and on the page.
func (d *drill) tell(text string) {
	d.view.say(text)
	d.page.update(func() { d.page.story = append(d.page.story, text) })
}

// drill has the attacker mine one bad block, and follows what becomes of it.
func (d *devnet) drill(ctx context.Context, mode misbehave.Mode) error {
	defer d.page.update(func() { d.page.busy = "" })
	if err := d.fundAttacker(ctx); err != nil {
		return err
	}
	run, s := &drill{devnet: d}, stories[mode]
	d.view.say(fmt.Sprintf("\nDrill: %s", mode))
	options := misbehave.Options{Size: int(d.BlockSize), Descendants: s.descendants}
	if mode == misbehave.Selective {
		options.Victim = d.honest[d.Full+1].Address // the attacker may not have seen the others leave yet
		if err := d.linkAttacker(ctx, "remove"); err != nil {
			return err
		}
	}
	hash, err := rpc.Call[string](ctx, d.attacker.Client, "generatebadblock", mode, options)
	if err != nil {
		return err
	}
	bad, err := rpc.Call[api.Header](ctx, d.attacker.Client, "getblockheader", hash)
	if err != nil {
		return err
	}
	d.page.update(func() { d.page.focus, d.page.story = hash, nil })
	run.step(fmt.Sprintf("The attacker mines block %d, with a payload of %v. %s", bad.Height, bytesize.Size(bad.PayloadSize), s.attack))
	w := watch{title: fmt.Sprintf("The attacker's block %d  %.16s…", bad.Height, hash), hash: hash, want: s.want, reason: s.reason.String()}
	if err := d.watch(ctx, w); err != nil {
		return err
	}
	run.step(s.caught)
	if a, err := d.honest[len(d.honest)-1].Availability(ctx, hash); err == nil && a.Rejection != nil {
		run.tell("   The proof shows: " + a.Finding)
	}
	if mode == misbehave.Selective {
		if err := run.tellLinkage(ctx, hash); err != nil {
			return err
		}
	}

	if s.want == chain.Pending {
		if err := run.release(ctx, &w); err != nil {
			return err
		}
	}
	if mode == misbehave.Selective {
		if err := run.dispute(ctx); err != nil {
			return err
		}
	}
	d.report.Attack = &AttackReport{mode, hash, w.want, w.reason}
	return run.carryOn(ctx, w, bad)
}

func (d *drill) release(ctx context.Context, w *watch) error {
	d.step("The attacker releases the hidden symbols. The requests that were left waiting are answered.")
	if _, err := rpc.Call[*rpc.Null](ctx, d.attacker.Client, "releaseblock", w.hash); err != nil {
		return err
	}
	w.want = chain.Available
	return d.watch(ctx, *w)
}

// carryOn shows the honest chain going on, past the bad block or on top of it.
func (d *drill) carryOn(ctx context.Context, w watch, bad api.Header) error {
	if w.want == chain.Available {
		if err := d.follow(ctx, d.honest[0].Process, d.attacker); err != nil {
			return err
		}
		d.step("The block is valid and available, so the honest producer builds on it.")
	} else {
		d.step("The honest producer mines on the last good block.")
	}
	next, err := d.mine(ctx)
	if err != nil || w.reason != chain.BadCode.String() {
		return err
	}
	if slices.Equal(next.CodeGenerations, bad.CodeGenerations) {
		return errors.New("the next honest block still uses the bad code")
	}
	d.step(fmt.Sprintf("Its header carries the stopping set, which replaces the code: the generations went from %v to %v.",
		bad.CodeGenerations, next.CodeGenerations))
	return nil
}

// fundAttacker gives the attacker a coin to make transactions with.
func (d *devnet) fundAttacker(ctx context.Context) error {
	// From its second drill on it has the change of the first.
	if balance, err := rpc.Call[float64](ctx, d.attacker.Client, "getbalance"); err != nil || balance > 0.001 {
		return cmp.Or(err, d.follow(ctx, d.attacker, d.honest[0].Process))
	}
	address, err := rpc.Call[string](ctx, d.attacker.Client, "getnewaddress")
	if err != nil {
		return err
	}
	if err := d.payer.give(ctx, d.network, address); err != nil {
		return err
	}
	if err := d.follow(ctx, d.attacker, d.honest[0].Process); err != nil {
		return err
	}
	return d.settle(ctx, "a payment to the attacker")
}

// follow waits until one node has another's tip.
func (d *devnet) follow(ctx context.Context, follower, leader *Process) error {
	ctx, cancel := context.WithTimeout(ctx, verdictTimeout)
	defer cancel()
	goal, err := leader.Info(ctx)
	for err == nil {
		var info api.NodeInfo
		if info, err = follower.Info(ctx); err == nil && info.Tip == goal.Tip {
			return nil
		}
		notify.Wait(ctx, nil, pollInterval)
	}
	return fmt.Errorf("%s did not reach the tip of %s: %w", follower.Name, leader.Name, err)
}
