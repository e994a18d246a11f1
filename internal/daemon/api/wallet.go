package api

import (
	"context"
	"errors"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

// Bitcoin Core's codes for wallets.
const (
	codeWallet            rpc.Code = -4
	codeWalletLabel       rpc.Code = -11
	codeWalletNotFound    rpc.Code = -18
	codeWalletUnspecified rpc.Code = -19
	codeWalletLoaded      rpc.Code = -35
	codeWalletExists      rpc.Code = -36
)

func (a *API) addWallet(m *rpc.Methods) {
	rpc.Add(m, "createwallet", "Make and load a named wallet.", a.createWallet)
	rpc.Add(m, "loadwallet", "Load a wallet of the data directory.", a.loadWallet)
	rpc.Add(m, "unloadwallet", "Unload a wallet. Its payments are still offered.", a.unloadWallet)
	rpc.Add(m, "restorewallet", "Load a copy of a backup under a new name, and find its coins.", a.restoreWallet)
	rpc.Add(m, "listwallets", "The names of the loaded wallets.", rpc.Getter(func() []string { return a.Wallets.Loaded() }))
	rpc.Add(m, "listwalletdir", "The wallets of the data directory.", a.listWalletDir)
	addToWallet(a, m, "backupwallet", "Copy the wallet to a file.", backupWallet)
	addToWallet(a, m, "getwalletinfo", "The wallet's state, and the progress of its scan.", getWalletInfo)
	addToWallet(a, m, "rescanblockchain", "Read the chain again for the wallet's transactions.", rescanBlockchain)
	a.addWalletAddresses(m)
	a.addWalletHistory(m)
	a.addWalletPayments(m)
	a.addWalletRaw(m)
}

// addToWallet adds a method of the wallet that a call's path names.
func addToWallet[P, R any](a *API, m *rpc.Methods, name, help string, call func(context.Context, *wallet.Wallet, P) (R, error)) {
	rpc.Add(m, name, help, func(ctx context.Context, p P) (result R, err error) {
		w, err := a.Wallets.Find(rpc.Wallet(ctx))
		if err == nil {
			result, err = call(ctx, w, p)
		}
		return result, walletError(err)
	})
}

func walletError(err error) error {
	if errors.Is(err, wallet.ErrRefused) {
		err = refusalError(err)
	}
	if _, coded := errors.AsType[*rpc.Error](err); coded {
		return err
	}
	for kind, code := range map[error]rpc.Code{
		wallet.ErrParameter: rpc.CodeInvalidParameter, wallet.ErrUnknownTx: rpc.CodeNotFound, wallet.ErrRefused: rpc.CodeRejected,
		wallet.ErrNoWallet: codeWalletNotFound, wallet.ErrAmbiguous: codeWalletUnspecified, wallet.ErrLoaded: codeWalletLoaded,
	} {
		if errors.Is(err, kind) {
			return rpc.Wrap(code, err)
		}
	}
	return rpc.Wrap(codeWallet, err)
}

type walletName struct {
	Name string `json:"name"`
}

func (a *API) createWallet(_ context.Context, p struct {
	Name           string `json:"wallet_name"`
	Keyless        bool   `json:"disable_private_keys,omitempty"`
	Blank          bool   `json:"blank,omitempty"`
	Passphrase     string `json:"passphrase,omitempty"`
	AvoidReuse     bool   `json:"avoid_reuse,omitempty"`
	Descriptors    bool   `json:"descriptors,omitempty"` // there is one kind of wallet
	OnStartup      bool   `json:"load_on_startup,omitempty"`
	ExternalSigner bool   `json:"external_signer,omitempty"`
},
) (walletName, error) {
	if p.Passphrase != "" || p.AvoidReuse || p.ExternalSigner {
		return walletName{}, rpc.Fail(codeWallet, "passphrase, avoid_reuse and external_signer are not supported, so no wallet was made")
	}
	return walletName{p.Name}, walletError(a.Wallets.Create(p.Name, wallet.Options{Keyless: p.Keyless || p.Blank, OnStartup: p.OnStartup}))
}

func (a *API) loadWallet(_ context.Context, p struct {
	Name      string `json:"filename"`
	OnStartup *bool  `json:"load_on_startup,omitempty"`
},
) (walletName, error) {
	return walletName{p.Name}, walletError(a.Wallets.Load(p.Name, p.OnStartup))
}

func (a *API) unloadWallet(ctx context.Context, p struct {
	Name      *string `json:"wallet_name,omitempty"`
	OnStartup *bool   `json:"load_on_startup,omitempty"`
},
) (done struct{}, err error) {
	name, inPath := rpc.Wallet(ctx)
	if inPath && orDefault(p.Name, name) != name {
		return done, rpc.Fail(rpc.CodeInvalidParameter, "RPC endpoint wallet and wallet_name parameter specify different wallets")
	} else if !inPath && p.Name == nil {
		return done, rpc.Fail(rpc.CodeInvalidParameter, "Either the RPC endpoint wallet or the wallet name parameter must be provided")
	}
	return done, walletError(a.Wallets.Unload(orDefault(p.Name, name), p.OnStartup))
}

func (a *API) restoreWallet(_ context.Context, p struct {
	Name      string `json:"wallet_name"`
	Backup    string `json:"backup_file"`
	OnStartup bool   `json:"load_on_startup,omitempty"`
},
) (walletName, error) {
	err := a.Wallets.Restore(p.Name, p.Backup, p.OnStartup)
	if errors.Is(err, wallet.ErrExists) { // for which createwallet has no code of its own
		err = rpc.Wrap(codeWalletExists, err)
	}
	return walletName{p.Name}, walletError(err)
}

type walletDir struct {
	Wallets []walletName `json:"wallets"`
}

func (a *API) listWalletDir(context.Context, rpc.None) (walletDir, error) {
	names, err := a.Wallets.OnDisk()
	dir := walletDir{[]walletName{}}
	for _, name := range names {
		dir.Wallets = append(dir.Wallets, walletName{name})
	}
	return dir, walletError(err)
}

func backupWallet(_ context.Context, w *wallet.Wallet, p struct {
	Path string `json:"destination"`
},
) (*rpc.Null, error) {
	if err := w.Backup(p.Path); err != nil {
		return nil, rpc.Fail(codeWallet, "Error: Wallet backup failed! "+err.Error())
	}
	return nil, nil
}
