package adminapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// Client calls the API of a running proxy. Each call returns the proxy's status afterwards.
type Client struct {
	Address string // as given to the proxy
	Token   string
}

// Status changes nothing.
func (c Client) Status(ctx context.Context) (Status, error) {
	return c.call(ctx, http.MethodGet, "status", nil)
}

// Post calls a route that takes no body: pause, resume or reload.
func (c Client) Post(ctx context.Context, route string) (Status, error) {
	return c.call(ctx, http.MethodPost, route, nil)
}

// SetThreshold changes a threshold.
func (c Client) SetThreshold(ctx context.Context, change ThresholdChange) (Status, error) {
	body, err := json.Marshal(change)
	if err != nil {
		return Status{}, err
	}
	return c.call(ctx, http.MethodPut, "threshold", body)
}

// SetSample changes the share of slow statements that is captured.
func (c Client) SetSample(ctx context.Context, share float64) (Status, error) {
	body, err := json.Marshal(SampleChange{&share})
	if err != nil {
		return Status{}, err
	}
	return c.call(ctx, http.MethodPut, "sample", body)
}

// Connections lists the open connections.
func (c Client) Connections(ctx context.Context) (Connections, error) {
	got, err := c.exchange(ctx, http.MethodGet, "clients", nil)
	return Connections{got.Clients}, err
}

func (c Client) call(ctx context.Context, method, route string, body []byte) (Status, error) {
	got, err := c.exchange(ctx, method, route, body)
	return got.Status, err
}

// answer has the fields of every route's JSON.
type answer struct {
	Status
	Failure
	Clients []Connection `json:"clients"`
}

func (c Client) exchange(ctx context.Context, method, route string, body []byte) (got answer, err error) {
	address := strings.TrimSuffix(strings.TrimPrefix(c.Address, "http://"), "/")
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return got, fmt.Errorf("admin is %q; give the proxy's admin address as host:port", c.Address)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+net.JoinHostPort(host, port)+"/v1/"+route, bytes.NewReader(body))
	if err != nil {
		return got, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	// A transport of its own ignores HTTP_PROXY, to which the token must not go.
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 30 * time.Second}
	response, err := client.Do(request)
	if failed := (*url.Error)(nil); errors.As(err, &failed) {
		return got, fmt.Errorf("no proxy's admin API answers at %s: %w", address, failed.Err)
	} else if err != nil {
		return got, err
	}
	defer func() { _ = response.Body.Close() }()

	err = json.NewDecoder(io.LimitReader(response.Body, 64<<20)).Decode(&got)
	switch {
	case err == nil && got.Error != "":
		return got, errors.New(got.Error)
	case err != nil || got.Threshold == "" && got.Clients == nil:
		return got, fmt.Errorf("%s answered %s, but not as pgrepro's admin API does", address, response.Status)
	}
	return got, nil
}
