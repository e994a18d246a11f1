package wallet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spar-node/spar/internal/base/descriptor"
	"github.com/spar-node/spar/internal/base/payto"
)

// NewAddress issues the next receiving address of a kind. It is on disk when this returns.
func (w *Wallet) NewAddress(ctx context.Context, kind Kind, label string) (string, error) {
	return w.issue(ctx, branch(kind), label)
}

// NewChangeAddress is NewAddress for change.
func (w *Wallet) NewChangeAddress(ctx context.Context, kind Kind) (string, error) {
	return w.issue(ctx, changeBranch(kind), "")
}

func (w *Wallet) issue(ctx context.Context, b branch, label string) (string, error) {
	if w.Keyless() {
		return "", fail(errState, "Error: This wallet has no available keys")
	}
	err := w.catchUp(ctx, w.Patience)
	w.mu.Lock()
	defer w.mu.Unlock()
	// Until it has read the chain once, a restored wallet cannot tell which keys are in use.
	if err != nil && (w.restoring || !errors.Is(err, ErrBehind)) {
		return "", err
	}
	key, err := w.ring.key(b, w.ring.issued[b])
	if err != nil {
		return "", err
	}
	address := key.Address.EncodeAddress()
	w.ring.issued[b]++
	err = w.save(func(f *file) {
		if label != "" {
			f.Labels = with(f.Labels, address, label)
		}
	})
	if err != nil {
		w.ring.issued[b]--
		return "", err
	}
	return address, w.write()
}

// with returns a copy of a map with one more value.
func with[V any](m map[string]V, key string, value V) map[string]V {
	next := map[string]V{}
	maps.Copy(next, m)
	next[key] = value
	return next
}

// SetLabel names a script that has an address, the wallet's or another's.
func (w *Wallet) SetLabel(script []byte, label string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.save(func(f *file) { f.Labels = with(f.Labels, payto.Address(script, w.params), label) })
}

// Watch adds a script whose coins the wallet shows but cannot spend. With rescan it reads the
// whole chain again, and returns when that is done.
func (w *Wallet) Watch(ctx context.Context, script []byte, label string, rescan bool) error {
	if err := w.watch(script, label, rescan); err != nil || !rescan {
		return err
	}
	return w.catchUp(ctx, 0)
}

func (w *Wallet) watch(script []byte, label string, rescan bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.ring.fill(); err != nil {
		return err
	}
	known := w.ring.owners[string(script)]
	if known != nil && known.key != nil {
		return fail(errState, "The wallet already contains the private key for this address or script")
	}
	err := w.save(func(f *file) {
		if known == nil {
			f.Watched = append(slices.Clip(f.Watched), script)
		}
		if address := payto.Address(script, w.params); address != "" {
			f.Labels = with(f.Labels, address, label)
		}
		f.Birth = "" // the script may be older than the seed
	})
	if err != nil {
		return err
	}
	w.ring.add(script, &owner{})
	for _, r := range w.txs {
		w.credit(r)
	}
	if rescan {
		w.rewind(w.Index.Tip().Ancestor(0))
	}
	return w.write()
}

// An Address is what a wallet knows of a script.
type Address struct {
	Text          string // empty if the script has no address
	Mine, Watched bool
	Change        bool
	Label         *string // nil for change, and for another's address that has none
}

// A KeyInfo is the origin of one of the wallet's keys.
type KeyInfo struct {
	Fingerprint []byte // of the master key
	Path        string
	Public      []byte
	Descriptor  string
}

// describe needs the lock.
func (w *Wallet) describe(script []byte) Address {
	a := Address{Text: payto.Address(script, w.params)}
	o := w.ring.owners[string(script)]
	if o != nil {
		a.Mine, a.Watched, a.Change = o.key != nil, o.key == nil, o.branch.change()
	}
	if label, ok := w.file.Labels[a.Text]; ok || o != nil && !a.Change {
		a.Label = &label
	}
	return a
}

// Describe says whose a script is and, if it is the wallet's, which key it has.
func (w *Wallet) Describe(ctx context.Context, script []byte) (Address, *KeyInfo, error) {
	if err := w.read(ctx); err != nil {
		return Address{}, nil, err
	}
	defer w.mu.Unlock()
	a := w.describe(script)
	if !a.Mine {
		return a, nil, nil
	}
	o := w.ring.owners[string(script)]
	p := w.ring.path(o.branch)
	info := &KeyInfo{Path: fmt.Sprintf("m/%dh/%dh/%dh/%d/%d", p[0], p[1], p[2], p[3], o.index), Public: o.key.private.PubKey().SerializeCompressed()}
	var err error
	info.Fingerprint, err = w.ring.fingerprint()
	origin := fmt.Sprintf("[%x%s]", info.Fingerprint, info.Path[1:])
	if o.key.Kind == Taproot {
		info.Descriptor = descriptor.WithChecksum(fmt.Sprintf("tr(%s%x)", origin, info.Public[1:]))
	} else {
		info.Descriptor = descriptor.WithChecksum(fmt.Sprintf("wpkh(%s%x)", origin, info.Public))
	}
	return a, info, err
}

// Addresses lists those that have been issued for receiving, watched or given a label.
func (w *Wallet) Addresses(ctx context.Context) (map[string]Address, error) {
	if err := w.read(ctx); err != nil {
		return nil, err
	}
	defer w.mu.Unlock()
	book := map[string]Address{}
	for _, kind := range []Kind{Segwit, Taproot} {
		for _, key := range w.ring.keys[kind][:min(w.ring.issued[kind], len(w.ring.keys[kind]))] {
			a := w.describe(key.Script)
			book[a.Text] = a
		}
	}
	for text := range w.file.Labels {
		if script, err := payto.Script(text, w.params); err == nil {
			book[text] = w.describe(script)
		}
	}
	return book, nil
}
