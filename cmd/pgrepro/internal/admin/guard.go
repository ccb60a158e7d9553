package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/adminapi"
)

// refuseBrowsers keeps web pages from using the operator's browser to reach the API.
// A browser marks every request that a page makes, and the API has no pages of its own.
// Without a token, the Host must also be loopback: a page can make its own name resolve to it.
func refuseBrowsers(checkHost bool, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site := r.Header.Get("Sec-Fetch-Site")
		name := (&url.URL{Host: r.Host}).Hostname()
		switch {
		case r.Header.Get("Origin") != "" || site != "" && site != "none":
			respond(w, http.StatusForbidden, adminapi.Failure{Error: "requests from web pages are refused"})
		case checkHost && !strings.EqualFold(name, "localhost") && !net.ParseIP(name).IsLoopback():
			respond(w, http.StatusForbidden, adminapi.Failure{Error: "without a token, address the API as localhost or by a loopback address"})
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func requireToken(token string, next http.Handler) http.Handler {
	if token == "" {
		return next
	}
	want := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if got := sha256.Sum256([]byte(given)); !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			respond(w, http.StatusUnauthorized, adminapi.Failure{Error: "the admin token is missing or wrong"})
			return
		}
		next.ServeHTTP(w, r)
	})
}
