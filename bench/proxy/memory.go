package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"
)

const (
	// slowApplication's statements all count as slow, so that capture and the store are soaked too.
	slowApplication = "soak-slow"
	lookup          = "SELECT abalance FROM pgbench_accounts WHERE aid = $1"
)

func printFootprintHeader(title string) {
	printHeader(title, "Statements", "Captures", "Proxy, MiB resident (its own)", "Store's process", "Parser's process", "Descriptors")
}

func (b *bench) printFootprint(ctx context.Context, label string) error {
	f, err := footprintOf(b.routes[viaPgrepro].pid)
	if err != nil {
		return err
	}
	status, err := b.admin.Status(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("| %s | %d | %d | %s | %s | %s | %d |\n", label, status.Statements, status.Captures.Stored, f.proxy, f.store, f.parser, f.descriptors)
	return nil
}

// idle holds connections that have each run a prepared statement.
func idle(ctx context.Context, b *bench) error {
	printFootprintHeader("Idle connections")
	if err := b.printFootprint(ctx, "0"); err != nil {
		return err
	}
	for range b.idle {
		conn, err := pgconn.Connect(ctx, b.routes[viaPgrepro].url)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(ctx) }()
		if err := lookUp(ctx, conn, 1); err != nil {
			return err
		}
	}
	return b.printFootprint(ctx, strconv.Itoa(b.idle))
}

func lookUp(ctx context.Context, conn *pgconn.PgConn, times int) error {
	_, err := conn.Prepare(ctx, "lookup", lookup, nil)
	for i := 0; i < times && err == nil; i++ {
		_, err = conn.ExecPrepared(ctx, "lookup", [][]byte{strconv.AppendInt(nil, int64(i+1), 10)}, nil, nil).Close()
	}
	return err
}

// soak opens and ends 20 connections a second, and keeps one for the whole time.
func soak(ctx context.Context, b *bench) error {
	const reports = 10
	printFootprintHeader("Soak, time and connections so far")
	return withConn(ctx, b.routes[viaPgrepro].url, func(lasting *pgconn.PgConn) error {
		clients, ctx := errgroup.WithContext(ctx)
		clients.SetLimit(50)
		start, connections := time.Now(), 0
		for report := 1; report <= reports && ctx.Err() == nil; report++ {
			until := b.soak * time.Duration(report) / reports
			for tick := time.Tick(50 * time.Millisecond); time.Since(start) < until && ctx.Err() == nil; <-tick {
				connections++
				n := connections
				clients.Go(func() error { return b.visit(ctx, n) })
				if err := lasting.Exec(ctx, fmt.Sprintf("SET app.tenant = %d; PREPARE p%[1]d AS SELECT 1; DEALLOCATE p%[1]d", n)).Close(); err != nil {
					clients.Go(func() error { return err })
				}
			}
			if err := b.printFootprint(ctx, fmt.Sprintf("%s, %d", until, connections)); err != nil {
				clients.Go(func() error { return err })
			}
		}
		return clients.Wait()
	})
}

// visit is the life of the soak's nth connection. Some are slow, some fetch much, and some vanish in mid-reply.
func (b *bench) visit(ctx context.Context, n int) error {
	url := b.routes[viaPgrepro].url
	if n%10 == 0 {
		url += "&application_name=" + slowApplication
	}
	return withConn(ctx, url, func(conn *pgconn.PgConn) error {
		if err := lookUp(ctx, conn, 20); err != nil {
			return err
		}
		large := conn.Exec(ctx, fmt.Sprintf("SELECT filler FROM pgbench_accounts LIMIT %d", 100*(n%50)))
		if n%7 == 0 {
			return conn.Conn().Close()
		}
		return large.Close()
	})
}
