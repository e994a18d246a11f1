package main

import (
	"github.com/spf13/cobra"

	"github.com/spar-node/spar/internal/cli"
	"github.com/spar-node/spar/internal/config"
	"github.com/spar-node/spar/internal/node"
)

func fullCommand() *cobra.Command {
	cmd, s := nodeCommand(config.Full, "Run a node that stores, validates and serves whole blocks")
	flags := cmd.Flags()
	flags.BoolVar(&s.Mine, "mine", s.Mine, "mine blocks without end")
	flags.DurationVar(&s.MineInterval, "mine-interval", s.MineInterval, "pause before each block that --mine mines")
	flags.StringVar(&s.MiningAddr, "miningaddr", s.MiningAddr, "`address` that --mine pays (default: the wallet)")
	flags.BoolVar(&s.TopUp, "topup", s.TopUp, "sample withheld blocks, to rebuild them with few light nodes")
	flags.BoolVar(&s.AllowMisbehavior, "allow-misbehavior", s.AllowMisbehavior, "offer generatebadblock, for drills on regtest")
	return cmd
}

func lightCommand() *cobra.Command {
	cmd, s := nodeCommand(config.Light, "Run a node that samples blocks instead of downloading them")
	flags := cmd.Flags()
	cli.ConfidenceFlag(cmd, &s.Confidence)
	flags.DurationVar(&s.SampleTimeout, "sample-timeout", s.SampleTimeout, "time for one request, after which a block is pending; tripled by --proxy unless set")
	flags.StringVar(&s.Proxy, "proxy", "", "send all traffic through the SOCKS5 proxy, such as Tor, at this `host:port`")
	flags.StringVar(&s.Trust, "trust", s.Trust, "accept the block with this `hash` and its ancestors without sampling")
	return cmd
}

func nodeCommand(role config.Role, short string) (*cobra.Command, *config.Settings) {
	cmd := &cobra.Command{Use: string(role), Short: short, Args: cli.Args()}
	s, flags := config.Defaults(role), cmd.Flags()
	network := flags.String("network", s.Network.Name, "regtest, or regtest-weak for the bad-code drill")
	flags.StringVar(&s.DataDir, "datadir", "", "data `directory` (default ~/.spar/NETWORK/"+string(role)+")")
	flags.StringArrayVar(&s.Listen, "listen", s.Listen, "`multiaddr` to listen on; may be repeated")
	flags.StringArrayVar(&s.Connect, "connect", nil, "`multiaddr` of a peer, from its getnodeinfo; may be repeated")
	flags.StringVar(&s.RPCListen, "rpclisten", s.RPCListen, "`host:port` for JSON-RPC")
	flags.StringVar(&s.RPCUser, "rpcuser", "", "RPC user, accepted beside the cookie file")
	flags.StringVar(&s.RPCPass, "rpcpass", "", "RPC password")
	flags.StringVar(&s.LogLevel, "loglevel", s.LogLevel, "debug, info, warn or error")

	cmd.RunE = cli.Run(func(cmd *cobra.Command, _ []string) (err error) {
		if s.Network, err = config.LoadNetwork(*network); err != nil {
			return cli.Usage(&config.SettingError{Name: "network", Err: err})
		}
		if s.DataDir == "" {
			if s.DataDir, err = config.DefaultDataDir(s.Network.Name, role); err != nil {
				return cli.Usage(err)
			}
		}
		if s.Proxy != "" && !flags.Changed("listen") {
			s.Listen = nil
		}
		if s.Proxy != "" && !flags.Changed("sample-timeout") {
			s.SampleTimeout *= 3 // each request builds a circuit
		}
		if err := s.Check(); err != nil {
			return cli.Usage(err)
		}
		n, err := node.Start(cmd.Context(), s, node.NewLogger(cmd.ErrOrStderr(), &s))
		if err != nil {
			return err
		}
		return n.Wait()
	})
	return cmd, &s
}
