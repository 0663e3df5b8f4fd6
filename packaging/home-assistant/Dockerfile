# The Supervisor builds this, and gives BUILD_ARCH. The tar file has the program, the C library and the root certificates.
FROM scratch
ARG BUILD_ARCH
ADD root-${BUILD_ARCH}.tar /

# It runs as root, since only root may read the options that the Supervisor writes.
ENV PATH=/usr/bin \
    BESSGATE_HTTP__LISTEN=0.0.0.0:8099
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s --retries=3 CMD ["bessgate", "health"]
ENTRYPOINT ["bessgate", "add-on"]
CMD ["--supervisor", "supervisor:80", "--ingress-proxy", "172.30.32.2"]
