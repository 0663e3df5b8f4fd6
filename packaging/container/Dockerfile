# packaging/container/build makes root.tar: the program, the C library and the root certificates.
FROM scratch
ADD root.tar /

ARG VERSION
LABEL org.opencontainers.image.title="bessgate" \
      org.opencontainers.image.description="Bridges battery storage systems from Modbus to MQTT" \
      org.opencontainers.image.version="$VERSION"

ENV PATH=/usr/bin \
    STATE_DIRECTORY=/var/lib/bessgate \
    BESSGATE_HTTP__LISTEN=0.0.0.0:9810
USER 65532:65532
VOLUME /var/lib/bessgate
EXPOSE 9810
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s --retries=3 CMD ["bessgate", "health"]
ENTRYPOINT ["bessgate"]
CMD ["run"]
